// The site's feed, and the routes by which a messenger's accounts vouch with keys of their own.
#pragma once

#include "admin/http/router.h"
#include "admin/node.h"

namespace mailmire::admin::trust {

void add_routes(http::Router& router, Node& node);

}  // namespace mailmire::admin::trust

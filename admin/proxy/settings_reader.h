// The configuration keys of the proxy and the trap.
#pragma once

#include "admin/config/value.h"
#include "admin/settings.h"

namespace mailmire::admin::proxy {

void read_settings(const config::Value& root, Settings& settings);

}  // namespace mailmire::admin::proxy

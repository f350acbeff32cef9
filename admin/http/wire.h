// From evhttp's request to ours, and from our response to evhttp's.
#pragma once

#include "admin/http/router.h"

struct evhttp_request;

namespace mailmire::admin::http {

Request read_request(evhttp_request* incoming);

// Frees `incoming`, now or when the answer has been written. The client may have gone.
void write_response(evhttp_request* incoming, const Response& response);

}  // namespace mailmire::admin::http

// From evhttp's request to ours, and from our response to evhttp's.
#pragma once

#include <map>
#include <string>

#include "admin/http/router.h"

struct evhttp_request;

namespace mailmire::admin::http {

// All but the query, which may be refused.
Request read_request(evhttp_request* incoming);
// Throws Error: 400.
std::map<std::string, std::string> read_query(evhttp_request* incoming);

// Frees `incoming`, now or when the answer has been written. The client may have gone.
void write_response(evhttp_request* incoming, const Response& response);

}  // namespace mailmire::admin::http

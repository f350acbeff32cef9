#include "admin/http/wire.h"

#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <event2/keyvalq_struct.h>

#include "base/text.h"

namespace mailmire::admin::http {
namespace {

const char* method_name(evhttp_cmd_type method) {
  switch (method) {
    case EVHTTP_REQ_GET:
      return "GET";
    case EVHTTP_REQ_HEAD:
      return "HEAD";
    case EVHTTP_REQ_POST:
      return "POST";
    case EVHTTP_REQ_PUT:
      return "PUT";
    case EVHTTP_REQ_PATCH:
      return "PATCH";
    case EVHTTP_REQ_DELETE:
      return "DELETE";
    default:
      return "OPTIONS";  // the server lets no other through
  }
}

// RFC 9110 section 5.3: repeated fields are one list.
std::map<std::string, std::string> read_headers(const evkeyvalq& fields) {
  std::map<std::string, std::string> headers;
  for (const evkeyval* field = fields.tqh_first; field != nullptr; field = field->next.tqe_next) {
    const auto [header, is_new] = headers.try_emplace(base::lower(field->key));
    if (!is_new) header->second += header->first == "cookie" ? "; " : ", ";
    header->second += field->value;
  }
  return headers;
}

}  // namespace

Request read_request(evhttp_request* incoming) {
  evhttp_connection* connection = evhttp_request_get_connection(incoming);
  const evhttp_uri* uri = evhttp_request_get_evhttp_uri(incoming);
  const char* path = evhttp_uri_get_path(uri);
  evbuffer* body = evhttp_request_get_input_buffer(incoming);
  Request request{
      .method = method_name(evhttp_request_get_command(incoming)),
      .path = path != nullptr && *path != '\0' ? path : "/",
      .headers = read_headers(*evhttp_request_get_input_headers(incoming)),
      .body = std::string(evbuffer_get_length(body), '\0'),
      .tls = bufferevent_openssl_get_ssl(evhttp_connection_get_bufferevent(connection)) != nullptr};
  evbuffer_remove(body, request.body.data(), request.body.size());

  char* host = nullptr;
  uint16_t port = 0;
  evhttp_connection_get_peer(connection, &host, &port);
  const std::string_view peer = host != nullptr ? host : "";
  request.peer = base::Address::parse(peer.substr(0, peer.find('%'))).value_or(base::Address{});
  return request;
}

std::map<std::string, std::string> read_query(evhttp_request* incoming) {
  const char* text = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(incoming));
  if (text == nullptr) return {};
  evkeyvalq pairs{};
  // One bad parameter makes libevent drop them all, and a request without its filters means more.
  if (evhttp_parse_query_str(text, &pairs) != 0) {
    throw Error(HTTP_BADREQUEST, "write each query parameter as name=value");
  }
  std::map<std::string, std::string> query;
  for (const evkeyval* pair = pairs.tqh_first; pair != nullptr; pair = pair->next.tqe_next) {
    query[pair->key] = pair->value;
  }
  evhttp_clear_headers(&pairs);
  return query;
}

void write_response(evhttp_request* incoming, const Response& response) {
  evkeyvalq* headers = evhttp_request_get_output_headers(incoming);
  for (const auto& [name, value] : response.headers) {
    if (value.find_first_of("\r\n") != std::string::npos) continue;
    evhttp_add_header(headers, name.c_str(), value.c_str());
  }
  const auto add_unless_set = [headers](const char* name, const char* value) {
    if (evhttp_find_header(headers, name) == nullptr) evhttp_add_header(headers, name, value);
  };
  if (!response.content_type.empty()) add_unless_set("Content-Type", response.content_type.c_str());
  add_unless_set("Cache-Control", "no-store");
  add_unless_set("X-Content-Type-Options", "nosniff");

  const bool has_body = evhttp_request_get_command(incoming) != EVHTTP_REQ_HEAD &&
                        response.status != HTTP_NOCONTENT && response.status != HTTP_NOTMODIFIED;
  if (has_body) {
    evbuffer_add(evhttp_request_get_output_buffer(incoming), response.body.data(),
                 response.body.size());
  }
  evhttp_send_reply(incoming, response.status, nullptr, nullptr);
}

}  // namespace mailmire::admin::http

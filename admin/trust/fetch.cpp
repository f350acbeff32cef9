#include "admin/trust/fetch.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <event2/http.h>
#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/address.h"
#include "base/error.h"
#include "base/handle.h"
#include "base/host_lookup.h"
#include "base/loop.h"
#include "base/text.h"
#include "policy/trust/feed.h"

namespace mailmire::admin::trust {
namespace {

using policy::trust::Feed;

constexpr size_t max_url_bytes = 1024;
constexpr size_t max_header_bytes = 16 * 1024;

struct Location {
  bool tls = false;
  std::string host;  // without brackets
  uint16_t port = 0;
  std::string authority;
  std::string target;
};

Location locate(const std::string& url) {
  const base::Handle<evhttp_uri, evhttp_uri_free> parts(
      url.size() <= max_url_bytes ? evhttp_uri_parse(url.c_str()) : nullptr);
  const auto part = [&](const char* (*get)(const evhttp_uri*)) {
    const char* text = parts ? get(parts.get()) : nullptr;
    return std::string(text != nullptr ? text : "");
  };
  const std::string scheme = base::lower(part(evhttp_uri_get_scheme));
  Location location{.tls = scheme == "https", .host = part(evhttp_uri_get_host)};
  if ((scheme != "http" && !location.tls) || location.host.empty() ||
      !part(evhttp_uri_get_userinfo).empty() || evhttp_uri_get_port(parts.get()) == 0) {
    throw base::InputError(
        "expected the URL of the peer's API, with no login in it, such as "
        "https://mx.partner.example:8025");
  }
  const int port = evhttp_uri_get_port(parts.get());
  location.port = static_cast<uint16_t>(port > 0 ? port : location.tls ? 443 : 80);
  location.authority = location.host + (port > 0 ? fmt::format(":{}", port) : "");
  if (location.host.starts_with('[')) {
    location.host = location.host.substr(1, location.host.size() - 2);
  }
  location.target = part(evhttp_uri_get_path);
  if (location.target.size() <= 1) location.target = "/v1/trust/feed";
  if (const std::string query = part(evhttp_uri_get_query); !query.empty()) {
    location.target += "?" + query;
  }
  return location;
}

// One request to one address.
class Download {
 public:
  Download(const Location& location, const std::string& address) {
    stream_ = location.tls ? tls_stream(location.host)
                           : bufferevent_socket_new(loop_.get(), -1, BEV_OPT_CLOSE_ON_FREE);
    // libevent's own limits leave out a chunk's size line, which could be endless.
    bufferevent_setwatermark(stream_, EV_READ, 0, Feed::max_bytes + max_header_bytes);
    connection_.reset(evhttp_connection_base_bufferevent_new(loop_.get(), nullptr, stream_,
                                                             address.c_str(), location.port));
    evhttp_connection_set_max_headers_size(connection_.get(), max_header_bytes);
    evhttp_connection_set_max_body_size(connection_.get(), Feed::max_bytes);
    evhttp_request* request = evhttp_request_new(on_end, this);
    evhttp_request_set_error_cb(request, [](evhttp_request_error error, void* self) {
      static_cast<Download*>(self)->too_long_ = error == EVREQ_HTTP_DATA_TOO_LONG;
    });
    evkeyvalq* headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Host", location.authority.c_str());
    evhttp_add_header(headers, "Connection", "close");
    evhttp_make_request(connection_.get(), request, EVHTTP_REQ_GET, location.target.c_str());
  }

  // None if nothing answered, and problem() says why.
  std::optional<std::string> finish(base::Duration timeout, const std::atomic<bool>& cancelled) {
    const base::Instant limit = base::steady_time() + timeout;
    const base::Ticker watch(loop_, 50ms, [&] {
      if (!cancelled && base::steady_time() < limit) return;
      problem_ = "no whole answer in " + base::format_duration(timeout);
      loop_.stop();
    });
    loop_.run();
    if (too_long_) throw policy::trust::Refused(Feed::too_large);
    if (status_ == 0) return std::nullopt;
    if (status_ != HTTP_OK) {
      throw std::runtime_error(fmt::format("unreachable: the answer is HTTP status {}", status_));
    }
    return std::move(body_);
  }

  const std::string& problem() const { return problem_; }

 private:
  bufferevent* tls_stream(const std::string& host) {
    const base::Handle<SSL_CTX, SSL_CTX_free> context(SSL_CTX_new(TLS_client_method()));
    SSL_CTX_set_default_verify_paths(context.get());
    SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
    SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
    SSL* session = SSL_new(context.get());
    SSL_set1_host(session, host.c_str());
    if (!base::Address::parse(host)) SSL_set_tlsext_host_name(session, host.c_str());
    bufferevent* stream = bufferevent_openssl_socket_new(
        loop_.get(), -1, session, BUFFEREVENT_SSL_CONNECTING, BEV_OPT_CLOSE_ON_FREE);
    // The seal shows whether the feed is whole.
    bufferevent_openssl_set_allow_dirty_shutdown(stream, 1);
    return stream;
  }

  static void on_end(evhttp_request* request, void* data) {
    auto& self = *static_cast<Download*>(data);
    self.loop_.stop();
    self.status_ = request != nullptr ? evhttp_request_get_response_code(request) : 0;
    if (self.status_ != 0) {
      evbuffer* body = evhttp_request_get_input_buffer(request);
      self.body_.resize(evbuffer_get_length(body));
      evbuffer_remove(body, self.body_.data(), self.body_.size());
    } else if (const char* reason =
                   ERR_reason_error_string(bufferevent_get_openssl_error(self.stream_));
               reason != nullptr && bufferevent_openssl_get_ssl(self.stream_) != nullptr) {
      self.problem_ = std::string("TLS: ") + reason;
    }
  }

  base::Loop loop_;
  bufferevent* stream_;  // the connection's
  int status_ = 0;
  bool too_long_ = false;
  std::string body_;
  std::string problem_ = "the connection failed, or the answer is not HTTP";
  base::Handle<evhttp_connection, evhttp_connection_free> connection_;
};

}  // namespace

std::string feed_url(const std::string& typed) {
  const Location location = locate(typed);
  return (location.tls ? "https://" : "http://") + location.authority + location.target;
}

std::string fetch_feed(const std::string& url, base::Duration timeout,
                       const std::atomic<bool>& cancelled) {
  const Location location = locate(url);
  // libevent would try only the first.
  const std::vector<base::Address> addresses = base::look_up_host(location.host);
  std::string problem = "cannot find the address of " + location.host;
  for (const base::Address& address : addresses) {
    Download download(location, address.text());
    if (auto body = download.finish(timeout / std::ssize(addresses), cancelled)) return *body;
    problem = download.problem();
  }
  throw std::runtime_error("unreachable: " + problem);
}

}  // namespace mailmire::admin::trust

// An HTTP/1.1 server on libevent's evhttp, with a thread for its sockets and a pool for handlers.
//
// Limits: 16 KiB of headers, each route's `max_body` (413), `connections` at once, and `timeout` to
// send a whole request or to read an answer. With too many requests in hand it answers 503.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "admin/http/router.h"
#include "base/time.h"

namespace mailmire::smtpd {
class TlsContext;
}

namespace mailmire::admin::http {

struct Admission {
  std::optional<Response> refusal;
  std::string token_name;
};

// Decides on a request for a route that has a scope. It must not block, and calls `admit` exactly
// once, from any thread.
using Guard = std::function<void(const Request&, const std::string& scope,
                                 std::function<void(Admission)> admit)>;

class Server {
 public:
  struct Options {
    const char* name = "http";  // a literal, for threads, messages and metrics
    base::Endpoint address;
    std::shared_ptr<const smtpd::TlsContext> tls;  // none: plain text
    unsigned threads = 2;
    size_t connections = 256;
    base::Duration timeout = 60s;
    Guard guard;  // needed if any route has a scope
  };

  // Binds and starts serving. Throws if it cannot.
  Server(Options options, Router router);
  // Waits for the handlers that are running.
  ~Server();

  // As bound: port 0 has become a real one.
  base::Endpoint endpoint() const;
  // New connections get this certificate. Thread-safe.
  void renew(std::shared_ptr<const smtpd::TlsContext> tls);

 private:
  class Core;
  std::unique_ptr<Core> core_;
};

}  // namespace mailmire::admin::http

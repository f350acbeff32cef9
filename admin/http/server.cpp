#include "admin/http/server.h"

#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <unordered_set>

#include "admin/http/connections.h"
#include "admin/http/wire.h"
#include "base/error.h"
#include "base/handle.h"
#include "base/log.h"
#include "base/metrics.h"
#include "base/pool.h"
#include "smtpd/tls_context.h"

namespace mailmire::admin::http {
namespace {

constexpr size_t max_header_bytes = 16 * 1024;

const base::metrics::Counter http_requests{"mailmire_http_requests_total",
                                           "HTTP requests answered, by route and status.",
                                           {{"server"}, {"route"}, {"status"}}};

Response too_busy() {
  Response response = Response::error(503, "too many requests are waiting; try again later");
  response.headers.emplace_back("Retry-After", "1");
  return response;
}

// Out of descriptors, the listener would stay readable and spin. A ticker enables it again.
void pause_accepting(evconnlistener* listener, void* /*http*/) {
  static base::log::Throttle throttle;
  const std::string reason = base::error_text();
  if (throttle.allow()) base::log::warning("http_accept_failed", {{"error", reason}});
  evconnlistener_disable(listener);
}

}  // namespace

struct Exchange {
  evhttp_request* incoming;  // for the loop's thread only
  Request request;
  const Route* route = nullptr;
};
using SharedExchange = std::shared_ptr<Exchange>;

class Server::Core {
 public:
  Core(Options options, Router router)
      : options_(std::move(options)),
        router_(std::move(router)),
        connections_(loop_, options_.connections, options_.timeout),
        http_(evhttp_new(loop_.get())),
        resume_(loop_, 1s, [this] { evconnlistener_enable(listener_); }),
        pool_(options_.name, options_.threads, options_.connections) {
    if (!http_) throw std::bad_alloc();
    for (const Route& route : router_.routes()) max_body_ = std::max(max_body_, route.max_body);
    configure();
    listen();
    thread_ = base::start_thread(options_.name, [this] { loop_.run(); });
  }

  ~Core() {
    loop_.stop();
    thread_.join();
    loop_.inbox()->close();
    // evhttp frees a request with its connection, so those that lost theirs are left to us.
    for (evhttp_request* incoming : in_hand_) {
      if (evhttp_request_get_connection(incoming) == nullptr) evhttp_request_free(incoming);
    }
  }

  base::Endpoint endpoint() const {
    return base::Endpoint::of_socket(evconnlistener_get_fd(listener_));
  }

  void renew(std::shared_ptr<const smtpd::TlsContext> tls) {
    loop_.post([this, tls = std::move(tls)] { options_.tls = tls; });
  }

 private:
  void configure() {
    evhttp* http = http_.get();
    evhttp_set_max_headers_size(http, max_header_bytes);
    evhttp_set_max_body_size(http, static_cast<ev_ssize_t>(max_body_));
    // Reads an oversized body to its end, so that the client sees 413 and not a reset.
    evhttp_set_flags(http, EVHTTP_SERVER_LINGERING_CLOSE);
    evhttp_set_default_content_type(http, nullptr);
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST |
                                         EVHTTP_REQ_PUT | EVHTTP_REQ_PATCH | EVHTTP_REQ_DELETE |
                                         EVHTTP_REQ_OPTIONS);
    evhttp_set_bevcb(
        http, [](event_base*, void* self) { return static_cast<Core*>(self)->new_stream(); }, this);
    evhttp_set_gencb(
        http,
        [](evhttp_request* incoming, void* self) { static_cast<Core*>(self)->receive(incoming); },
        this);
  }

  void listen() {
    const base::SocketAddress address = options_.address.socket_address();
    listener_ =
        evconnlistener_new_bind(loop_.get(), nullptr, nullptr,
                                LEV_OPT_REUSEABLE | LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
                                SOMAXCONN, address.get(), static_cast<int>(address.size));
    if (listener_ == nullptr) {
      base::throw_errno(
          fmt::format("{}: cannot listen on {}", options_.name, options_.address.text()));
    }
    const int on = 1;  // accepted sockets inherit it
    setsockopt(evconnlistener_get_fd(listener_), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    evconnlistener_set_error_cb(listener_, pause_accepting);
    evhttp_bind_listener(http_.get(), listener_);
  }

  bufferevent* new_stream() {
    bufferevent* stream = nullptr;
    if (!options_.tls) {
      stream = bufferevent_socket_new(loop_.get(), -1, BEV_OPT_CLOSE_ON_FREE);
    } else if (SSL* tls = SSL_new(options_.tls->get())) {
      // The context is lenient for the sake of old mail servers. HTTP clients need no such favour.
      SSL_set_min_proto_version(tls, TLS1_2_VERSION);
      SSL_set_security_level(tls, 2);
      stream = bufferevent_openssl_socket_new(loop_.get(), -1, tls, BUFFEREVENT_SSL_ACCEPTING,
                                              BEV_OPT_CLOSE_ON_FREE);
    }
    if (stream == nullptr) return nullptr;  // evhttp makes a plain one, and receive() refuses it
    // evhttp's own limits leave out a chunk's size line and pipelined requests.
    bufferevent_setwatermark(stream, EV_READ, 0, max_body_ + 2 * max_header_bytes);
    connections_.expect(stream);
    return stream;
  }

  void receive(evhttp_request* incoming) {
    const auto exchange = std::make_shared<Exchange>(Exchange{incoming, read_request(incoming)});
    in_hand_.insert(incoming);
    connections_.set_busy(evhttp_request_get_connection(incoming), true);
    if (in_hand_.size() > options_.connections || (options_.tls && !exchange->request.tls)) {
      return answer(*exchange, too_busy());
    }
    try {
      exchange->route = &router_.find(exchange->request);
      exchange->request.query = read_query(incoming);
      if (exchange->route->scope.empty()) return dispatch(exchange);
      options_.guard(exchange->request, exchange->route->scope,
                     [this, exchange, inbox = loop_.inbox()](Admission admission) {
                       inbox->run_or_post([this, exchange, admission = std::move(admission)] {
                         if (admission.refusal) return answer(*exchange, *admission.refusal);
                         exchange->request.token_name = admission.token_name;
                         dispatch(exchange);
                       });
                     });
    } catch (const std::exception&) {
      Response response = Response::of_exception();
      if (response.status == HTTP_BADMETHOD) {
        response.headers.emplace_back("Allow", router_.methods_for(exchange->request.path));
      }
      answer(*exchange, response);
    }
  }

  void dispatch(const SharedExchange& exchange) {
    const Route& route = *exchange->route;
    if (exchange->request.body.size() > route.max_body) {
      const std::string problem = fmt::format("the body is larger than {} bytes", route.max_body);
      return answer(*exchange, Response::error(HTTP_ENTITYTOOLARGE, problem));
    }
    const Respond respond = [this, exchange, inbox = loop_.inbox()](Response response) {
      inbox->run_or_post(
          [this, exchange, response = std::move(response)] { answer(*exchange, response); });
    };
    const auto run = [exchange, respond] {
      try {
        if (exchange->route->begin) return exchange->route->begin(exchange->request, respond);
        respond(exchange->route->handle(exchange->request));
      } catch (const std::exception&) {
        respond(Response::of_exception());
      }
    };
    if (route.begin) return run();
    if (!pool_.submit(run)) answer(*exchange, too_busy());
  }

  void answer(const Exchange& exchange, const Response& response) {
    const std::string_view route =
        exchange.route != nullptr ? exchange.route->path.c_str() : "none";
    http_requests.add({options_.name, route, std::to_string(response.status)});
    in_hand_.erase(exchange.incoming);
    if (evhttp_connection* connection = evhttp_request_get_connection(exchange.incoming)) {
      connections_.set_busy(connection, false);
    }
    write_response(exchange.incoming, response);
  }

  Options options_;
  const Router router_;
  size_t max_body_ = 0;
  base::Loop loop_;
  Connections connections_;
  base::Handle<evhttp, evhttp_free> http_;
  evconnlistener* listener_ = nullptr;  // owned by http_
  base::Ticker resume_;
  std::unordered_set<evhttp_request*> in_hand_;
  base::Pool pool_;
  std::thread thread_;
};

Server::Server(Options options, Router router)
    : core_(std::make_unique<Core>(std::move(options), std::move(router))) {}

Server::~Server() = default;

base::Endpoint Server::endpoint() const { return core_->endpoint(); }

void Server::renew(std::shared_ptr<const smtpd::TlsContext> tls) { core_->renew(std::move(tls)); }

}  // namespace mailmire::admin::http

#include "admin/http/server.h"

#include <gmock/gmock.h>

#include <future>

#include "base/error.h"
#include "base/handle.h"

namespace mailmire::admin::http {
namespace {

using testing::EndsWith;
using testing::HasSubstr;
using testing::StartsWith;

base::Fd dial(const Server& server) {
  base::Fd fd(socket(AF_INET, SOCK_STREAM, 0));
  const timeval patience{20, 0};
  setsockopt(fd.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  const base::SocketAddress address = server.endpoint().socket_address();
  if (connect(fd.get(), address.get(), address.size) != 0) base::throw_errno("connect");
  return fd;
}

void send_request(const base::Fd& fd, const std::string& line, const std::string& body = {}) {
  const std::string request =
      line + " HTTP/1.1\r\nConnection: close\r\nContent-Length: " + std::to_string(body.size()) +
      "\r\n\r\n" + body;
  send(fd.get(), request.data(), request.size(), MSG_NOSIGNAL);
}

std::string read_until_closed(const base::Fd& fd) {
  std::string all;
  std::array<char, 4096> buffer{};
  ssize_t size = 0;
  while ((size = read(fd.get(), buffer.data(), buffer.size())) > 0) all.append(buffer.data(), size);
  return size < 0 && errno == EAGAIN ? "still open" : all;
}

std::string fetch(const Server& server, const std::string& line, const std::string& body = {}) {
  const base::Fd fd = dial(server);
  send_request(fd, line, body);
  return read_until_closed(fd);
}

Server::Options on_loopback() { return {.address = *base::Endpoint::parse("127.0.0.1:0")}; }

Router echo_routes() {
  Router router;
  const auto echo = [](const Request& request) {
    return Response{.body = request.parameters.at("name") + "|" + request.body};
  };
  router.add({"POST", "/echo/{name}", "", echo, 10});
  router.add({"GET", "/page/{name}", "", echo, 1000});
  router.add(
      {"GET", "/broken", "", [](const Request&) -> Response { throw std::logic_error("x"); }});
  return router;
}

TEST(HttpServer, ParametersAreDecodedAndAPlusStaysAPlus) {
  const Server server(on_loopback(), echo_routes());
  EXPECT_THAT(fetch(server, "POST /echo/a+b%2Fc%40d?x=1", "hi"), EndsWith("\r\n\r\na+b/c@d|hi"));
}

TEST(HttpServer, EachKindOfWrongRequestHasItsStatus) {
  const Server server(on_loopback(), echo_routes());
  EXPECT_THAT(fetch(server, "GET /nowhere"), StartsWith("HTTP/1.1 404"));
  EXPECT_THAT(fetch(server, "DELETE /echo/a"), HasSubstr("Allow: POST"));
  EXPECT_THAT(fetch(server, "POST /echo/a", std::string(11, 'x')), StartsWith("HTTP/1.1 413"));
  EXPECT_THAT(fetch(server, "POST /echo/a", std::string(200'000, 'x')), StartsWith("HTTP/1.1 413"));
  EXPECT_THAT(fetch(server, "GET /broken"), StartsWith("HTTP/1.1 500"));
}

TEST(HttpServer, AQueryIsTakenWholeOrRefused) {
  Router router;
  router.add({"GET", "/", "", [](const Request& request) {
                return Response{.body = std::to_string(request.query.size()) + " parameters"};
              }});
  const Server server(on_loopback(), router);
  EXPECT_THAT(fetch(server, "GET /?"), EndsWith("0 parameters"));
  EXPECT_THAT(fetch(server, "GET /?a=1&b=&"), EndsWith("2 parameters"));
  for (const char* line : {"GET /?a=1&b", "GET /?b&a=1", "GET /?a=1&=2"}) {
    EXPECT_THAT(fetch(server, line), AllOf(StartsWith("HTTP/1.1 400"), HasSubstr("name=value")));
  }
}

TEST(HttpServer, HeadIsGetWithoutTheBody) {
  const Server server(on_loopback(), echo_routes());
  EXPECT_THAT(fetch(server, "HEAD /page/a"),
              AllOf(StartsWith("HTTP/1.1 200"), EndsWith("\r\n\r\n")));
}

TEST(HttpServer, AtTheCapTheLongestIdleConnectionMakesRoom) {
  Server::Options options = on_loopback();
  options.connections = 1;
  const Server server(options, echo_routes());
  const base::Fd idle = dial(server);
  EXPECT_THAT(fetch(server, "GET /page/a"), StartsWith("HTTP/1.1 200"));
  EXPECT_EQ(read_until_closed(idle), "");
}

TEST(HttpServer, AnAnswerThatComesAfterTheServerHasGoneIsDropped) {
  std::promise<Respond> held;
  Router router;
  router.add({.method = "GET", .path = "/", .begin = [&](const Request&, Respond respond) {
                held.set_value(std::move(respond));
              }});
  auto server = std::make_unique<Server>(on_loopback(), router);
  const base::Fd client = dial(*server);
  send_request(client, "GET /");
  const Respond respond = held.get_future().get();
  server.reset();
  respond({});
  EXPECT_EQ(read_until_closed(client), "");
}

}  // namespace
}  // namespace mailmire::admin::http

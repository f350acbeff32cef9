#include <gtest/gtest.h>

#include "smtpd/wire/proxy_header.h"
#include "smtpd/wire/xclient.h"

namespace mailmire::smtpd::wire {
namespace {

Route route_of(const char* source, const char* destination) {
  return {base::Endpoint::parse(source).value(), base::Endpoint::parse(destination).value()};
}

TEST(ProxyHeader, ReadsBackWhatItWroteAndIsIncompleteUntilTheLastByte) {
  for (const Route& route : {route_of("192.0.2.7:4000", "192.0.2.1:25"),
                             route_of("[2001:db8::7]:4000", "[2001:db8::1]:25")}) {
    const std::string header = format_proxy_header(route);
    for (size_t size = 0; size < header.size(); ++size) {
      EXPECT_EQ(parse_proxy_header(header.substr(0, size)).status, ProxyHeader::Status::incomplete);
    }
    const ProxyHeader parsed = parse_proxy_header(header + "EHLO");
    EXPECT_EQ(parsed.size, header.size());
    EXPECT_EQ(parsed.route->source, route.source);
    EXPECT_EQ(parsed.route->destination, route.destination);
  }
}

TEST(ProxyHeader, ReadsVersion1AndFoldsAMappedAddress) {
  EXPECT_EQ(parse_proxy_header("PROXY TCP6 ::ffff:192.0.2.7 ::1 4000 25\r\n").route->source.text(),
            "192.0.2.7:4000");
  const ProxyHeader unknown = parse_proxy_header("PROXY UNKNOWN\r\n");
  EXPECT_EQ(unknown.status, ProxyHeader::Status::complete);
  EXPECT_FALSE(unknown.route);
}

TEST(ProxyHeader, RefusesAnythingElseAtOnce) {
  for (const std::string& text : std::vector<std::string>{
           "EHLO", "PROXY TCP4 a b 1 2\r\n", "PROXY \r\n",
           "PROXY TCP4 1.1.1.1 1.1.1.1 70000 25\r\n", "PROXY " + std::string(200, 'x')}) {
    EXPECT_EQ(parse_proxy_header(text).status, ProxyHeader::Status::malformed) << text;
  }
}

TEST(Xclient, NamesTheClientOrSaysWhyNotAndPutsTheAddressLast) {
  using Outcome = base::Resolver::Outcome;
  const Route route = route_of("[2001:db8::7]:4000", "[2001:db8::1]:25");
  EXPECT_EQ(
      xclient_command(route, {Outcome::found, "a.example", Outcome::absent},
                      "NAME ADDR REVERSE_NAME PORT"),
      "XCLIENT NAME=[UNAVAILABLE] REVERSE_NAME=a.example PORT=4000 ADDR=IPV6:2001:db8::7\r\n");
  EXPECT_EQ(xclient_command(route, {}, "NAME ADDR"),
            "XCLIENT NAME=[TEMPUNAVAIL] ADDR=IPV6:2001:db8::7\r\n");
  EXPECT_FALSE(xclient_command(route, {}, "ADDR PORT"));

  const std::string longest(255, 'a');
  const char* wide = "[1111:2222:3333:4444:5555:6666:7777:8888]:65535";
  EXPECT_LE(xclient_command(route_of(wide, wide), {Outcome::found, longest, Outcome::failed},
                            "NAME ADDR REVERSE_NAME PORT DESTADDR DESTPORT")
                ->size(),
            512U);
}

}  // namespace
}  // namespace mailmire::smtpd::wire

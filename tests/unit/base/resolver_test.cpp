#include "base/resolver.h"

#include <gtest/gtest.h>

#include <future>

#include "base/handle.h"

namespace mailmire::base {
namespace {

// A DNS server that never answers.
class SilentDns : public testing::Test {
 protected:
  Endpoint bound() {
    const SocketAddress any_port = Endpoint::parse("127.0.0.1:0").value().socket_address();
    EXPECT_EQ(bind(server.get(), any_port.get(), any_port.size), 0);
    return Endpoint::of_socket(server.get());
  }

  Fd server{socket(AF_INET, SOCK_DGRAM, 0)};
  Resolver resolver{{bound()}};
};

TEST_F(SilentDns, ALookUpFailsAtItsTimeoutAndOnlyOnce) {
  std::promise<Resolver::Names> result;
  resolver.find_names(Address::parse("192.0.2.7").value(), 1ms,
                      [&](const Resolver::Names& names) { result.set_value(names); });
  EXPECT_EQ(result.get_future().get().reverse_outcome, Resolver::Outcome::failed);
  resolver.stop();  // a second call would throw
}

TEST_F(SilentDns, StoppingEndsAllThatIsOutstandingAndAllThatFollows) {
  int ended = 0;
  const auto ask = [&] {
    resolver.find_ipv4("a.example", 1h, [&](const Resolver::Answer&) { ++ended; });
    resolver.after(1h, [&] { ++ended; });
  };
  ask();
  resolver.stop();
  EXPECT_EQ(ended, 2);
  ask();
  EXPECT_EQ(ended, 4);
}

TEST_F(SilentDns, AReloadSendsNewLookUpsToTheNewServerAndLosesNoOldOne) {
  int ended = 0;
  const auto ask = [&] { resolver.find_ipv4("a.example", 1h, [&](const auto&) { ++ended; }); };
  ask();
  server = [&] {
    char byte = 0;
    EXPECT_EQ(recv(server.get(), &byte, 1, 0), 1);
    return Fd{socket(AF_INET, SOCK_DGRAM, 0)};
  }();
  resolver.reload({bound()});
  ask();
  char byte = 0;
  EXPECT_EQ(recv(server.get(), &byte, 1, 0), 1);
  resolver.stop();
  EXPECT_EQ(ended, 2);
}

TEST(Resolver, ReversesAddressesAsRfc5782Says) {
  EXPECT_EQ(reversed_name(Address::parse("192.0.2.7").value(), "z"), "7.2.0.192.z");
  EXPECT_EQ(reversed_name(Address::parse("2001:db8:1:2:3:4:567:89ab").value(), "z"),
            "b.a.9.8.7.6.5.0.4.0.0.0.3.0.0.0.2.0.0.0.1.0.0.0.8.b.d.0.1.0.0.2.z");
}

TEST(Resolver, KnowsAHostNameFromOtherText) {
  for (const char* name : {"mx", "a_b.Example-1.org", "1.example"}) EXPECT_TRUE(is_host_name(name));
  for (const char* text : {"", "192.0.2.7", "a..b", "a.", "-a.b", "a-.b", "a b", "a\r\nb", "a/b"}) {
    EXPECT_FALSE(is_host_name(text)) << text;
  }
}

}  // namespace
}  // namespace mailmire::base

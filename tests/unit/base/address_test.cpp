#include "base/address.h"

#include <gtest/gtest.h>

namespace mailmire::base {
namespace {

Address address(std::string_view text) { return Address::parse(text).value(); }

TEST(Address, FoldsAMappedAddressToIpv4) {
  EXPECT_EQ(address("::ffff:192.0.2.7"), address("192.0.2.7"));
  EXPECT_EQ(address("::ffff:192.0.2.7").text(), "192.0.2.7");
}

TEST(Address, RefusesWhatIsNotAnAddress) {
  using namespace std::string_view_literals;
  for (const auto text : {""sv, "192.0.2"sv, "192.0.2.256"sv, "1.2.3.4\0x"sv, "example.org"sv}) {
    EXPECT_FALSE(Address::parse(text)) << text;
  }
}

TEST(Network, CountsAnIpv6ClientAsItsSlash64) {
  EXPECT_EQ(Network::of_client(address("2001:db8:1:2:3::4")).text(), "2001:db8:1:2::/64");
  EXPECT_EQ(Network::of_client(address("192.0.2.7")).text(), "192.0.2.7");
}

TEST(Network, ContainsItsOwnAddressesAndFamilyOnly) {
  const Network network = Network::parse("192.0.2.64/26").value();
  EXPECT_EQ(network.last(), address("192.0.2.127"));
  EXPECT_TRUE(network.contains(address("192.0.2.127")));
  EXPECT_FALSE(network.contains(address("192.0.2.128")));
  EXPECT_FALSE(Network::parse("::/0")->contains(address("192.0.2.1")));
  EXPECT_FALSE(Network::parse("0.0.0.0/0")->contains(address("2001:db8::1")));
}

TEST(Network, RefusesHostBitsAndImpossibleLengths) {
  for (const char* text : {"192.0.2.1/24", "192.0.2.0/33", "::/129", "::ffff:1.0.0.0/8", "::/"}) {
    EXPECT_FALSE(Network::parse(text)) << text;
  }
}

TEST(Endpoint, SurvivesTheTripThroughASocketAddress) {
  for (const char* text : {"192.0.2.1:25", "[2001:db8::1]:465"}) {
    EXPECT_EQ(Endpoint::from(Endpoint::parse(text)->socket_address().get()).text(), text);
  }
  EXPECT_FALSE(Endpoint::parse("::1:25"));
  EXPECT_FALSE(Endpoint::parse("192.0.2.1:65536"));
}

}  // namespace
}  // namespace mailmire::base

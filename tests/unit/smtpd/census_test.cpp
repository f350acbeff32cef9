#include "smtpd/census.h"

#include <gtest/gtest.h>

#include <array>

namespace mailmire::smtpd {
namespace {

using Admission = Census::Admission;

class CensusTest : public testing::Test {
 protected:
  Admission admit(size_t seat, const char* client, size_t worker = 0) {
    return census.admit(seats.at(seat), worker, base::Address::parse(client).value(), {3, 2});
  }
  void leave(size_t seat, const char* client) {
    census.leave(seats.at(seat), base::Address::parse(client).value());
  }

  std::vector<size_t> notified;
  Census census{2, [this](size_t worker) { notified.push_back(worker); }};
  std::array<Seat, 6> seats;
};

TEST_F(CensusTest, LeavingLowersTheClientsCountByOne) {
  admit(0, "2001:db8::1");
  admit(1, "2001:db8::2");
  EXPECT_EQ(admit(2, "2001:db8::3"), Admission::too_many_for_client);
  leave(0, "2001:db8::1");
  EXPECT_EQ(admit(2, "2001:db8::3"), Admission::admitted);
  EXPECT_EQ(admit(3, "2001:db8::4"), Admission::too_many_for_client);
}

TEST_F(CensusTest, AClientOverItsOwnLimitEvictsNobody) {
  admit(0, "192.0.2.1");
  admit(1, "192.0.2.1");
  admit(2, "192.0.2.2");
  EXPECT_EQ(admit(3, "192.0.2.1"), Admission::too_many_for_client);
  EXPECT_TRUE(notified.empty());
}

TEST_F(CensusTest, TheRoomOfAnEvictedSeatIsGivenOutOnce) {
  admit(0, "192.0.2.1");
  admit(1, "192.0.2.2", 1);
  admit(2, "192.0.2.3");
  census.stand(seats[1], Census::Standing::trapped);
  ASSERT_EQ(admit(3, "192.0.2.4"), Admission::admitted);
  EXPECT_EQ(notified, std::vector<size_t>{1});
  EXPECT_EQ(census.take_evicted(0), nullptr);
  EXPECT_EQ(census.take_evicted(1), &seats[1]);
  leave(1, "192.0.2.2");
  for (const size_t seat : {0, 2, 3}) census.stand(seats.at(seat), Census::Standing::busy);
  EXPECT_EQ(admit(4, "192.0.2.5"), Admission::full);
}

}  // namespace
}  // namespace mailmire::smtpd

#include "tarpit/pacer.h"

#include <gmock/gmock.h>

#include <set>

#include "tarpit/false_reply.h"
#include "tarpit/random.h"

namespace mailmire::tarpit {
namespace {

using testing::MatchesRegex;

const auto ehlo_reply = std::make_shared<const std::string>("250-mx\r\n250-SIZE 9\r\n250 DSN\r\n");

std::vector<std::string> pieces_of(Pacer pacer, const Settings& settings, Random& random,
                                   Range<base::Duration> delays) {
  std::vector<std::string> pieces;
  Pacer::Scratch scratch;
  while (!pacer.done()) {
    const Pacer::Piece piece = pacer.next(settings, random, scratch);
    EXPECT_TRUE(piece.delay >= delays.low && piece.delay <= delays.high);
    pieces.emplace_back(piece.bytes);
  }
  return pieces;
}

TEST(Drip, JoinsUpToAValidReplyWithTheRealCapabilitiesAndVariedFiller) {
  const Settings settings{.drip_lines = {40, 60}};
  std::set<size_t> lengths;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Random random(seed);
    const auto lines =
        pieces_of(Pacer::drip(ehlo_reply, settings, random), settings, random, {1s, 10s});
    ASSERT_TRUE(lines.size() >= 41 && lines.size() <= 61);
    EXPECT_EQ(lines.front() + lines.end()[-2] + lines.back(), *ehlo_reply);
    const std::set<std::string> filler(lines.begin() + 1, lines.end() - 2);
    EXPECT_THAT(filler, testing::Each(MatchesRegex("250-X-[A-Z]+-[0-9]+( [0-9A-F]+)?\r\n")));
    EXPECT_GT(filler.size(), 30U);
    lengths.insert(lines.size());
  }
  EXPECT_GT(lengths.size(), 5U);
}

TEST(Drip, NeverLeavesOutALineOfTheRealReply) {
  const Settings settings{.drip_lines = {0, 0}};
  Random random(1);
  EXPECT_THAT(pieces_of(Pacer::drip(ehlo_reply, settings, random), settings, random, {1s, 10s}),
              testing::ElementsAre("250-mx\r\n", "250-SIZE 9\r\n", "250 DSN\r\n"));
}

TEST(Fragments, JoinUpToTheReplyInPiecesOfOneToThreeBytes) {
  std::set<size_t> sizes;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Random random(seed);
    std::string joined;
    for (const std::string& piece :
         pieces_of(Pacer::fragments(ehlo_reply), {}, random, {1s, 15s})) {
      sizes.insert(piece.size());
      joined += piece;
    }
    EXPECT_EQ(joined, *ehlo_reply);
  }
  EXPECT_THAT(sizes, testing::ElementsAre(1, 2, 3));
}

TEST(SharedTick, KeepsDelaysInTheirRangeAndEndsThemAtFewMoments) {
  Random random(3);
  std::set<base::Instant> ends;
  for (int ms = 0; ms < 2000; ++ms) {
    const base::Instant now(base::Duration{ms});
    const Range<base::Duration> range{1s, 2s};
    const base::Instant end = on_shared_tick(now, random.within(range), range);
    ASSERT_TRUE(end - now >= range.low && end - now <= range.high);
    ends.insert(end);
    ASSERT_EQ(on_shared_tick(now, 5ms, {1ms, 9ms}), now + 5ms);
  }
  EXPECT_LE(ends.size(), 12U);
}

TEST(FalseError, IsWellFormedNever421AndPermanentOnlyWhenAllowed) {
  Random random(7);
  for (const Command command :
       {Command::mail, Command::rcpt, Command::data, Command::auth, Command::other}) {
    std::set<char> classes;
    for (int i = 0; i < 100; ++i) {
      EXPECT_THAT(*false_error(command, false, random),
                  MatchesRegex("45[0-4] 4\\.[0-7]\\.[0-9] [ -~]+\r\n"));
      const std::string& mixed = *false_error(command, true, random);
      EXPECT_EQ(mixed[0], mixed[4]);
      classes.insert(mixed[0]);
    }
    EXPECT_THAT(classes, testing::ElementsAre('4', '5'));
  }
}

}  // namespace
}  // namespace mailmire::tarpit

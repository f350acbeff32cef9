#include "smtpd/wire/data_framer.h"

#include <gtest/gtest.h>

#include <random>

namespace mailmire::smtpd::wire {
namespace {

struct Framed {
  std::string output;
  size_t used = 0;
  bool ended = false;

  bool operator==(const Framed&) const = default;
};

Framed frame(std::string_view input, size_t piece = SIZE_MAX, DataFramer framer = DataFramer()) {
  Framed framed;
  while (framed.used < input.size() && !framer.ended()) {
    framed.used += framer.feed(input.substr(framed.used, piece), framed.output);
  }
  framed.ended = framer.ended();
  return framed;
}

TEST(DataFramer, PassesAWellFormedMessageUnchangedAndStopsAtItsEnd) {
  const std::string message = "A: b\r\n\r\n..stuffed\r\n" + std::string(5000, 'x') + "\r\n..\r\n";
  EXPECT_EQ(frame(message + ".\r\nQUIT\r\n"), (Framed{message, message.size() + 3, true}));
  EXPECT_EQ(frame(".\r\n"), (Framed{"", 3, true}));
}

TEST(DataFramer, TakesNoOtherSpellingOfALoneDotAsTheEnd) {
  EXPECT_EQ(frame("a\n.\nb").output, "a\r\n..\r\nb");
  EXPECT_EQ(frame("a\n.\r\nb").output, "a\r\n..\r\nb");
  EXPECT_EQ(frame("a\r\n.\nb").output, "a\r\n..\r\nb");
  EXPECT_EQ(frame("a\r\n.\r\r\nb").output, "a\r\n..\r\nb");
  EXPECT_EQ(frame("a\r.\r\nb").output, "a .\r\nb");
  EXPECT_EQ(frame("a\r\n.\rb").output, "a\r\n. b");
}

TEST(DataFramer, LetsALegacyClientEndWithBareLineFeeds) {
  EXPECT_EQ(frame("a\n.\nb", 1, DataFramer(DataFramer::End::any_lone_dot)),
            (Framed{"a\r\n", 4, true}));
}

TEST(DataFramer, EndsAtTheFirstCrlfDotCrlfAndLeavesOneReadingWhereverTheInputIsCut) {
  const std::vector<std::string> parts{"\r",
                                       "\n",
                                       ".",
                                       "\r\n",
                                       "\r\n",
                                       "a",
                                       std::string(61, 'b'),
                                       std::string(70, 'c') + "\r\n",
                                       std::string(300, '\r')};
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    std::string input;
    for (size_t left = random() % 30; left > 0; --left) input += parts[random() % parts.size()];
    input += "\r\n.\r\n";
    const Framed whole = frame(input);
    ASSERT_EQ(whole.used, ("\r\n" + input).find("\r\n.\r\n") + 3) << round;
    ASSERT_EQ(frame(input, 1), whole) << round;
    ASSERT_EQ(frame(input, 1 + random() % 200), whole) << round;
    const std::string sent = "\r\n" + whole.output;
    ASSERT_EQ(sent.find("\n.\r"), std::string::npos) << round;
    for (size_t i = 0; i < sent.size(); ++i) {
      ASSERT_EQ(sent[i] == '\r', sent[i + 1] == '\n') << round;
    }
  }
}

TEST(Unstuffer, RemovesOneLeadingDotAcrossPieces) {
  Unstuffer unstuffer;
  std::string text = unstuffer.feed("..a.\r\n");
  text += unstuffer.feed(".");
  text += unstuffer.feed(".\r\nb");
  EXPECT_EQ(text, ".a.\r\n.\r\nb");
}

}  // namespace
}  // namespace mailmire::smtpd::wire

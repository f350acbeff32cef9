#include "base/log.h"

#include <gtest/gtest.h>

#include <vector>

namespace mailmire::base::log {
namespace {

const std::vector<Field> forged{{"helo", "x\" verdict=pass\n"}, {"none", ""}, {"held", 1500ms}};

std::string forged_line(Format format) {
  std::string line;
  append_fields(line, format, Level::info, "closed", forged);
  return line;
}

TEST(Log, APeersTextCannotForgeAFieldOrALine) {
  EXPECT_EQ(forged_line(Format::text),
            R"(level=info event=closed helo="x\" verdict=pass\\x0a" held=1.500)");
  EXPECT_EQ(forged_line(Format::json),
            R"("level":"info","event":"closed","helo":"x\" verdict=pass\\x0a","held":1.500)");
}

TEST(Log, ADurationIsInSecondsWithThreeDecimals) {
  EXPECT_EQ(Field("held", 0ms).value(), "0.000");
  EXPECT_EQ(Field("held", 7ms).value(), "0.007");
  EXPECT_EQ(Field("held", 999ms).value(), "0.999");
  EXPECT_EQ(Field("held", 1h).value(), "3600.000");
  EXPECT_EQ(Field("held", -20ms).value(), "-0.020");
}

TEST(Log, TheLongestNumbersAreWrittenWhole) {
  EXPECT_EQ(Field("n", INT64_MIN).value(), "-9223372036854775808");
  EXPECT_EQ(Field("n", UINT64_MAX).value(), "18446744073709551615");
  EXPECT_EQ(Field("held", Duration::min()).value(), "-9223372036854775.808");
}

TEST(Throttle, AllowsOneLineInEachInterval) {
  Throttle throttle(10s);
  EXPECT_TRUE(throttle.allow(Instant(0s)));
  EXPECT_FALSE(throttle.allow(Instant(9s)));
  EXPECT_TRUE(throttle.allow(Instant(10s)));
}

}  // namespace
}  // namespace mailmire::base::log

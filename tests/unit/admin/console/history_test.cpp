#include "admin/console/history.h"

#include <gtest/gtest.h>

namespace mailmire::admin::console {
namespace {

TEST(History, GivesEachStepItsGrowthAndItsPeak) {
  History history;
  const base::Instant start(1000s);
  history.add({.time = start, .passed = 2, .held = 5});
  history.add({.time = start + 8s, .passed = 3, .held = 1});
  history.add({.time = start + 10s, .passed = 7, .trapped = 1});

  const std::vector<Sample> steps = history.steps(start + 11s, 10s, 3);
  EXPECT_EQ(steps.at(0).passed, 0);
  EXPECT_EQ(steps.at(1).passed, 3);
  EXPECT_EQ(steps.at(1).held, 5);
  EXPECT_EQ(steps.at(2).passed, 4);
  EXPECT_EQ(steps.at(2).trapped, 1);
}

TEST(History, KeepsTheTrapAsFullInAStepThatHasNoSampleYet) {
  History history;
  history.add({.time = base::Instant(1001s), .passed = 2, .held = 5});
  const Sample newest = history.steps(base::Instant(1002s), 2s, 3).back();
  EXPECT_EQ(newest.held, 5);
  EXPECT_EQ(newest.passed, 0);
}

TEST(History, ShowsNoSpikeWhereItHasForgottenThePast) {
  History history;
  base::Instant now(0s);
  for (int i = 1; i <= 3000; ++i) history.add({.time = now += History::period, .passed = 1.0 * i});
  for (const Sample& step : history.steps(now, 60s, 60)) EXPECT_LE(step.passed, 30);
}

}  // namespace
}  // namespace mailmire::admin::console

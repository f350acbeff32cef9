#include <gtest/gtest.h>

#include <filesystem>

#include "base/file.h"
#include "tests/fuzz/targets/targets.h"

namespace mailmire::fuzz {
namespace {

TEST(FuzzSeeds, PassTheirTargetWholeAndCutShort) {
  const auto seeds = std::filesystem::path(MAILMIRE_SOURCE_DIR) / "tests/fuzz/seeds";
  for (const auto& named : targets()) {
    size_t replayed = 0;
    for (const auto& file : std::filesystem::directory_iterator(seeds / named.first)) {
      const std::string input = base::read_file(file.path(), 1 << 20);
      for (const size_t quarters : {4, 3, 2, 1}) {
        EXPECT_NO_THROW(named.second(input.substr(0, input.size() * quarters / 4))) << file.path();
      }
      ++replayed;
    }
    EXPECT_GT(replayed, 0U) << named.first;
  }
}

}  // namespace
}  // namespace mailmire::fuzz

#pragma once

#include <cstdint>
#include <random>

#include "tarpit/settings.h"

namespace mailmire::tarpit {

// Chance for the trap, from a seed. Not for secrets.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  // From 0 to count - 1.
  size_t below(size_t count) { return engine_() % count; }

  uint32_t within(Range<uint32_t> range) {
    return range.low + static_cast<uint32_t>(below(size_t{range.high} - range.low + 1));
  }
  base::Duration within(Range<base::Duration> range) {
    return range.low + base::Duration(below((range.high - range.low).count() + 1));
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace mailmire::tarpit

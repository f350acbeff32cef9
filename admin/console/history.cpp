#include "admin/console/history.h"

#include <algorithm>

namespace mailmire::admin::console {

void History::add(const Sample& sample) {
  const std::lock_guard lock(mutex_);
  samples_.push_back(sample);
  while (sample.time - samples_.front().time > memory + period) samples_.pop_front();
}

std::vector<Sample> History::steps(base::Instant now, base::Duration step, size_t count) const {
  const int64_t first = now.time_since_epoch() / step + 1 - static_cast<int64_t>(count);
  std::vector<Sample> steps(count);
  const std::lock_guard lock(mutex_);
  Sample before;  // counters start at zero with the process
  for (const Sample& sample : samples_) {
    const int64_t index = sample.time.time_since_epoch() / step - first;
    if (index >= 0 && index < std::ssize(steps)) {
      Sample& sum = steps[index];
      sum.passed += sample.passed - before.passed;
      sum.slowed += sample.slowed - before.slowed;
      sum.trapped += sample.trapped - before.trapped;
      sum.refused += sample.refused - before.refused;
      sum.held = std::max(sum.held, sample.held);
    }
    before = sample;
  }
  return steps;
}

}  // namespace mailmire::admin::console

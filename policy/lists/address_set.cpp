#include "policy/lists/address_set.h"

#include <endian.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>
#include <queue>

namespace mailmire::policy::lists {
namespace {

constexpr uint32_t most_ranges_to_scan = 8;
constexpr Position last_position = ~Position{0};

// For ranges that come in the order of their starts.
void append_merging(Ranges& ranges, const Range& next) {
  const bool touches =
      !ranges.empty() && (next.first <= ranges.back().last || next.first - 1 == ranges.back().last);
  if (touches) {
    ranges.back().last = std::max(ranges.back().last, next.last);
  } else {
    ranges.push_back(next);
  }
}

}  // namespace

Position position_of(const base::Address& address) {
  std::array<uint64_t, 2> halves{};
  std::memcpy(halves.data(), address.mapped().data(), sizeof halves);
  return Position{be64toh(halves[0])} << 64 | be64toh(halves[1]);
}

// Sweeps the address space from below, with the rows that have begun in a heap by row number.
Ranges resolve_first_match(const std::vector<RangeRow>& rows) {
  std::vector<std::pair<Position, size_t>> starts;
  starts.reserve(rows.size());
  for (size_t row = 0; row < rows.size(); ++row) {
    starts.emplace_back(rows[row].range.first, row);
  }
  std::sort(starts.begin(), starts.end());

  Ranges members;
  std::priority_queue<size_t, std::vector<size_t>, std::greater<>> begun;
  auto next = starts.begin();
  Position at = 0;
  while (next != starts.end() || !begun.empty()) {
    if (begun.empty()) at = next->first;
    while (next != starts.end() && next->first == at) begun.push((next++)->second);
    const RangeRow& winner = rows[begun.top()];
    const Position until =
        std::min(winner.range.last, next == starts.end() ? last_position : next->first - 1);
    if (winner.member) append_merging(members, {at, until});
    if (until == last_position) break;
    at = until + 1;
    while (!begun.empty() && rows[begun.top()].range.last < at) begun.pop();
  }
  return members;
}

AddressSet::AddressSet(Ranges ranges) {
  const auto starts_before = [](const Range& a, const Range& b) { return a.first < b.first; };
  if (!std::is_sorted(ranges.begin(), ranges.end(), starts_before)) {
    std::sort(ranges.begin(), ranges.end(), starts_before);
  }
  ranges_.reserve(ranges.size());
  for (const Range& range : ranges) append_merging(ranges_, range);
  ranges_.shrink_to_fit();
  if (ranges_.size() > most_ranges_to_scan) add_level(0, static_cast<uint32_t>(ranges_.size()));
}

// Each level divides its span by four at least, which bounds the depth.
uint32_t AddressSet::add_level(uint32_t begin, uint32_t end) {
  Level level{.base = ranges_[begin].first, .first_slot = static_cast<uint32_t>(slots_.size())};
  const Position span = ranges_[end - 1].first - level.base;
  while (span >> level.shift >= end - begin) ++level.shift;
  level.slots = static_cast<uint32_t>(span >> level.shift) + 1;
  const auto number = static_cast<uint32_t>(levels_.size());
  levels_.push_back(level);
  slots_.resize(slots_.size() + level.slots);

  for (uint32_t slot = 0; slot < level.slots; ++slot) {
    const uint32_t first = begin;
    while (begin < end && (ranges_[begin].first - level.base) >> level.shift == slot) ++begin;
    const uint32_t finer = begin - first > most_ranges_to_scan ? add_level(first, begin) : 0;
    slots_[level.first_slot + slot] = {first, finer};
  }
  return number;
}

// Every range before the result starts at or below `position`, and few of those after it do.
size_t AddressSet::scan_start(Position position) const {
  if (levels_.empty()) return 0;
  for (const Level* level = levels_.data();;) {
    const Position offset = position < level->base ? 0 : (position - level->base) >> level->shift;
    const auto index = static_cast<uint32_t>(std::min<Position>(offset, level->slots - 1));
    const Slot& slot = slots_[level->first_slot + index];
    if (slot.finer_level == 0) return slot.first_range;
    level = &levels_[slot.finer_level];
  }
}

bool AddressSet::contains(const base::Address& address) const {
  if (ranges_.empty()) return false;
  const Position position = position_of(address);
  size_t after = scan_start(position);
  while (after < ranges_.size() && ranges_[after].first <= position) ++after;
  return after > 0 && position <= ranges_[after - 1].last;
}

}  // namespace mailmire::policy::lists

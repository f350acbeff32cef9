#include "policy/access/recovery_rules.h"

#include <algorithm>
#include <cmath>

namespace mailmire::policy::access {
namespace {

constexpr base::Duration visit_length = 1h;
constexpr size_t visits_kept = 201;
constexpr size_t fewest_gaps = 10;
constexpr size_t password_changes_kept = 16;

}  // namespace

bool note_visit(Record& record, base::Time now) {
  if (!record.visits.empty() && now - record.visits.back() < visit_length) return false;
  push_capped(record.visits, now, visits_kept);
  return true;
}

void note_password_change(Record& record, base::Time now) {
  record.grants.clear();
  std::vector<PasswordChange>& changes = record.password_changes;
  std::erase_if(changes, [&](const PasswordChange& old) { return now - old.time > longest_wait; });
  // A thief must not be able to push the owner's list out by changing the password many times.
  if (changes.size() >= password_changes_kept ||
      (!changes.empty() && changes.back().trusted == record.trusted)) {
    changes.back().time = now;
  } else {
    changes.push_back({now, record.trusted});
  }
}

base::Duration waiting_time(std::span<const base::Time> visits, const RecoverySettings& settings) {
  std::vector<base::Duration> gaps;
  for (size_t i = 1; i < visits.size(); ++i) gaps.push_back(visits[i] - visits[i - 1]);
  base::Duration wait = settings.default_wait;
  if (gaps.size() >= fewest_gaps) {
    std::sort(gaps.begin(), gaps.end());
    const double rank = std::ceil(settings.percentile * static_cast<double>(gaps.size()) / 100);
    wait = gaps[std::clamp<size_t>(static_cast<size_t>(rank), 1, gaps.size()) - 1];
  }
  return std::min(std::max(wait, settings.min_wait), longest_wait);
}

RecoveryRequest plan_request(const Record& record, base::Time now,
                             const RecoverySettings& settings) {
  const base::Duration wait = waiting_time(record.visits, settings);
  // The earliest change counts, since a thief may change the list between two changes.
  const auto change =
      std::find_if(record.password_changes.begin(), record.password_changes.end(),
                   [&](const PasswordChange& candidate) { return now - candidate.time <= wait; });
  const bool theft = change != record.password_changes.end();
  const base::Time opens = theft ? now : now + wait;
  return {.asked = now,
          .opens = opens,
          .expires = opens + settings.lifetime,
          .theft = theft,
          .trusted = theft ? change->trusted : record.trusted};
}

bool ratings_pass(const std::map<std::string, int>& ratings, size_t quorum) {
  const auto count = [&](int k) -> size_t {
    return std::count_if(ratings.begin(), ratings.end(),
                         [&](const auto& given) { return given.second == highest_rating + 1 - k; });
  };
  for (int k = 2; k <= highest_rating; ++k) {
    if (count(1) < k * count(k)) return false;
  }
  return count(1) >= quorum;
}

}  // namespace mailmire::policy::access

#include "admin/config/spelling.h"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "base/text.h"

namespace mailmire::admin::config {
namespace {

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (base::lower(letter) == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

bool looks_like(std::string_view typed, std::string_view meant) {
  return edit_distance(typed, meant) <= (meant.size() < 4 ? 1 : 2);
}

std::string suggest(std::string_view typed, const std::vector<std::string_view>& choices) {
  const auto nearest = std::min_element(choices.begin(), choices.end(), [&](auto a, auto b) {
    return edit_distance(typed, a) < edit_distance(typed, b);
  });
  if (nearest != choices.end() && looks_like(typed, *nearest)) {
    return fmt::format("did you mean \"{}\"?", *nearest);
  }
  return fmt::format("use one of: {}", fmt::join(choices, ", "));
}

}  // namespace mailmire::admin::config

#include "policy/verdict.h"

#include <array>

namespace mailmire::policy {

std::string_view name(Action action) {
  constexpr std::array<std::string_view, 4> names{"pass", "slow", "refuse", "trap"};
  return names.at(static_cast<size_t>(action));
}

}  // namespace mailmire::policy

// The kinds of rule that `enforce` can keep in force during observe mode.
#pragma once

#include <array>
#include <cstdint>
#include <set>
#include <string_view>
#include <vector>

namespace mailmire::policy {

enum class RuleKind : uint8_t {
  deny,
  dns_lists,
  early_talk,
  traps,
  score,
  allowlist,
  blocks,
  logins,
  filters,
};

constexpr std::array<std::string_view, 9> rule_kind_names{"deny",   "dns_lists", "early_talk",
                                                          "traps",  "score",     "allowlist",
                                                          "blocks", "logins",    "filters"};

constexpr std::string_view name(RuleKind kind) {
  return rule_kind_names.at(static_cast<size_t>(kind));
}

inline std::vector<std::string_view> names_of(const std::set<RuleKind>& kinds) {
  std::vector<std::string_view> names;
  names.reserve(kinds.size());
  for (const RuleKind kind : kinds) names.push_back(name(kind));
  return names;
}

// Of a verdict's rule. A rule that no other kind claims is a filter's.
constexpr RuleKind kind_of_rule(std::string_view rule) {
  if (rule.starts_with("deny.")) return RuleKind::deny;
  if (rule == "dns_lists") return RuleKind::dns_lists;
  if (rule == "early_talk") return RuleKind::early_talk;
  if (rule == "traps") return RuleKind::traps;
  if (rule == "score" || rule == "greylist") return RuleKind::score;
  if (rule == "allowlist" || rule.starts_with("allow.")) return RuleKind::allowlist;
  if (rule == "block.auth" || rule == "anomaly") return RuleKind::logins;
  return rule.starts_with("block.") ? RuleKind::blocks : RuleKind::filters;
}

}  // namespace mailmire::policy

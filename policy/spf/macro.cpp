#include "policy/spf/macro.h"

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/text.h"

namespace mailmire::policy::spf {
namespace {

constexpr size_t longest_dns_name = 253;

bool is_letter_or_digit(char c) { return base::is_letter(c) || base::is_digit(c); }

// A run of plain text, or one macro.
struct MacroPart {
  std::string_view text;
  bool is_plain = false;  // %%, %_ and %- have a text, yet count as macros
  char letter = 0;
  size_t keep = SIZE_MAX;  // of the value's parts, from the right
  bool reverse = false;
  std::string_view delimiters;
};

// What stands between the braces. The letters c, r and t are only for explanations.
std::optional<MacroPart> parse_macro(std::string_view text) {
  if (text.empty() || std::string_view("slodiphv").find(base::lower(text[0])) == text.npos) {
    return std::nullopt;
  }
  MacroPart macro{.letter = text[0]};
  text.remove_prefix(1);
  if (const size_t digits = std::min(text.find_first_not_of("0123456789"), text.size())) {
    macro.keep = base::parse_number<size_t>(text.substr(0, digits)).value_or(SIZE_MAX);
    text.remove_prefix(digits);
  }
  macro.reverse = base::starts_ignoring_case(text, "r");
  if (macro.reverse) text.remove_prefix(1);
  if (macro.keep == 0 || text.find_first_not_of(".-+,/_=") != text.npos) return std::nullopt;
  macro.delimiters = text.empty() ? "." : text;
  return macro;
}

// Removes one macro, with its %, from the front.
std::optional<MacroPart> take_macro(std::string_view& text) {
  if (text.starts_with("%{")) {
    const size_t end = text.find('}');
    if (end == text.npos) return std::nullopt;
    const std::string_view inside = text.substr(2, end - 2);
    text.remove_prefix(end + 1);
    return parse_macro(inside);
  }
  const std::string_view escape = text.substr(0, 2);
  text.remove_prefix(escape.size());
  if (escape == "%%") return MacroPart{"%"};
  if (escape == "%_") return MacroPart{" "};
  if (escape == "%-") return MacroPart{"%20"};
  return std::nullopt;
}

std::optional<std::vector<MacroPart>> parse_macro_string(std::string_view text) {
  if (!std::all_of(text.begin(), text.end(), [](char c) { return c > ' ' && c <= '~'; })) {
    return std::nullopt;
  }
  std::vector<MacroPart> parts;
  while (!text.empty()) {
    if (const size_t plain = std::min(text.find('%'), text.size())) {
      parts.push_back({text.substr(0, plain), true});
      text.remove_prefix(plain);
    } else if (const auto macro = take_macro(text)) {
      parts.push_back(*macro);
    } else {
      return std::nullopt;
    }
  }
  return parts;
}

bool ends_in_top_label(std::string_view text) {
  if (text.ends_with('.')) text.remove_suffix(1);
  const size_t dot = text.rfind('.');
  if (dot == text.npos) return false;
  const std::string_view label = text.substr(dot + 1);
  return !std::all_of(label.begin(), label.end(), base::is_digit) && label.front() != '-' &&
         label.back() != '-' && std::all_of(label.begin(), label.end(), [](char c) {
           return is_letter_or_digit(c) || c == '-';
         });
}

std::string expand_macro(const MacroPart& macro, std::string value) {
  for (char& c : value) {
    if (macro.delimiters.find(c) != std::string_view::npos) c = '\0';
  }
  std::vector<std::string_view> parts = base::split(value, '\0');
  if (macro.reverse) std::reverse(parts.begin(), parts.end());
  std::string joined;
  for (size_t i = parts.size() - std::min(macro.keep, parts.size()); i < parts.size(); ++i) {
    joined.append(parts[i]).append(i + 1 < parts.size() ? "." : "");
  }
  return macro.letter == base::lower(macro.letter) ? joined : base::percent_encoded(joined);
}

}  // namespace

bool is_macro_string(std::string_view text) { return parse_macro_string(text).has_value(); }

bool is_domain_spec(std::string_view text) {
  const auto parts = parse_macro_string(text);
  return parts && !parts->empty() &&
         (!parts->back().is_plain || ends_in_top_label(parts->back().text));
}

std::string expand_domain(std::string_view spec, const MacroValues& values) {
  const std::vector<MacroPart> parts = parse_macro_string(spec).value();
  // From the right, so that what would be cut off is never expanded.
  std::string name;
  for (auto part = parts.rbegin(); part != parts.rend() && name.size() <= longest_dns_name + 1;
       ++part) {
    name.insert(0, part->letter == 0 ? std::string(part->text)
                                     : expand_macro(*part, values(base::lower(part->letter))));
  }
  if (name.ends_with('.')) name.pop_back();
  if (name.size() <= longest_dns_name) return name;
  const size_t dot = name.find('.', name.size() - longest_dns_name - 1);
  return dot == name.npos ? "" : name.substr(dot + 1);
}

}  // namespace mailmire::policy::spf

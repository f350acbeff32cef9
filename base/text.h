// Small operations on text. Letter case is ASCII's; the locale plays no part.
#pragma once

#include <algorithm>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace mailmire::base {

constexpr std::string_view blanks = " \t\r\n\v\f";

constexpr bool is_blank(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
constexpr bool is_printable_ascii(char c) { return c >= ' ' && c <= '~'; }
constexpr char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c | 0x20) : c; }
constexpr bool is_letter(char c) { return lower(c) >= 'a' && lower(c) <= 'z'; }

std::string lower(std::string_view text);

constexpr std::string_view trim(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

constexpr bool equal_ignoring_case(std::string_view a, std::string_view b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end(),
                    [](char x, char y) { return lower(x) == lower(y); });
}

bool starts_ignoring_case(std::string_view text, std::string_view prefix);

// Removes the first blank-separated word from `text` and returns it; empty when none is left.
std::string_view take_word(std::string_view& text);

// Keeps empty parts.
std::vector<std::string_view> split(std::string_view text, char separator);

// The length of the well-formed UTF-8 character that `text` starts with, or 0.
size_t utf8_length(std::string_view text);
bool is_utf8(std::string_view text);
bool is_ascii(std::string_view text);

// A peer's text, made safe for a terminal, a log or JSON: control characters, Unicode's direction
// controls and bytes that are not UTF-8 become \xNN.
std::string printable(std::string_view text);
// The same, but direction controls stay. Stored keys are spelled this way, so it must not change.
std::string storable(std::string_view text);

// For a URL: every byte but letters, digits and "-._~" becomes %NN.
std::string percent_encoded(std::string_view text);

// A count of bytes: "4096", "64KB" or "10 MiB". K, M and G are powers of 1024 in either spelling.
std::optional<size_t> parse_size(std::string_view text);

// The whole text must be the number.
template <typename Number>
std::optional<Number> parse_number(std::string_view text) {
  Number number{};
  const auto [rest, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc{} || rest != text.end()) return std::nullopt;
  return number;
}

}  // namespace mailmire::base

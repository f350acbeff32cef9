#include "base/text.h"

#include <fmt/core.h>

#include <algorithm>

namespace mailmire::base {
namespace {

// Of one UTF-8 character.
bool is_control(std::string_view it) {
  return it < " " || it == "\x7f" || (it >= "\xc2\x80" && it <= "\xc2\x9f");
}

// U+061C, U+200E and U+200F are direction marks, U+2028 to U+202E separators and overrides, and
// U+2066 to U+2069 isolates.
bool is_layout_control(std::string_view it) {
  if (it.size() != 3) return it == "\xd8\x9c";
  const auto last = static_cast<unsigned char>(it[2]);
  if (it.starts_with("\xe2\x81")) return last >= 0xa6 && last <= 0xa9;
  return it.starts_with("\xe2\x80") &&
         (last == 0x8e || last == 0x8f || (last >= 0xa8 && last <= 0xae));
}

template <typename Test>
std::string with_escapes(std::string_view text, const Test& needs_escape) {
  if (std::all_of(text.begin(), text.end(), is_printable_ascii)) return std::string(text);
  std::string safe;
  safe.reserve(text.size());
  while (!text.empty()) {
    size_t length = 1;
    if (is_printable_ascii(text[0])) {
      safe += text[0];
    } else if (const size_t whole = utf8_length(text);
               whole != 0 && !needs_escape(text.substr(0, whole))) {
      safe += text.substr(0, length = whole);
    } else {
      safe += fmt::format("\\x{:02x}", static_cast<unsigned char>(text[0]));
    }
    text.remove_prefix(length);
  }
  return safe;
}

}  // namespace

std::string lower(std::string_view text) {
  std::string lowered(text);
  for (char& c : lowered) c = lower(c);
  return lowered;
}

bool starts_ignoring_case(std::string_view text, std::string_view prefix) {
  return equal_ignoring_case(text.substr(0, prefix.size()), prefix);
}

std::string_view take_word(std::string_view& text) {
  const auto* begin = std::find_if_not(text.begin(), text.end(), is_blank);
  const auto* end = std::find_if(begin, text.end(), is_blank);
  text = {end, text.end()};
  return {begin, end};
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (;;) {
    const size_t end = text.find(separator);
    parts.push_back(text.substr(0, end));
    if (end == std::string_view::npos) return parts;
    text.remove_prefix(end + 1);
  }
}

size_t utf8_length(std::string_view text) {
  if (text.empty()) return 0;
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return 1;
  const size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
  if (lead < 0xc2 || lead > 0xf4 || text.size() < length) return 0;
  char32_t code = lead & (0xffU >> (length + 1));
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    code = code << 6 | (next & 0x3f);
  }
  const bool overlong = (length == 3 && code < 0x800) || (length == 4 && code < 0x10000);
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return overlong || surrogate || code > 0x10ffff ? 0 : length;
}

bool is_utf8(std::string_view text) {
  if (is_ascii(text)) return true;
  while (const size_t length = utf8_length(text)) text.remove_prefix(length);
  return text.empty();
}

bool is_ascii(std::string_view text) {
  return std::all_of(text.begin(), text.end(), [](uint8_t byte) { return byte < 0x80; });
}

std::string printable(std::string_view text) {
  return with_escapes(text, [](auto it) { return is_control(it) || is_layout_control(it); });
}

std::string storable(std::string_view text) { return with_escapes(text, is_control); }

std::string percent_encoded(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    const bool stays = is_letter(c) || is_digit(c) || std::string_view("-._~").find(c) != text.npos;
    encoded += stays ? std::string(1, c) : fmt::format("%{:02X}", static_cast<uint8_t>(c));
  }
  return encoded;
}

std::optional<size_t> parse_size(std::string_view text) {
  const size_t digits = std::min(text.find_first_not_of("0123456789"), text.size());
  const auto count = parse_number<size_t>(text.substr(0, digits));
  const std::string unit = lower(trim(text.substr(digits)));
  if (!count || unit.empty() || unit == "b") return count;
  const size_t power = std::string_view("kmg").find(unit[0]);
  const std::string_view rest = std::string_view(unit).substr(1);
  if (power == std::string_view::npos || !(rest.empty() || rest == "b" || rest == "ib")) return {};
  const size_t shift = 10 * (power + 1);
  if (*count > SIZE_MAX >> shift) return std::nullopt;
  return *count << shift;
}

}  // namespace mailmire::base

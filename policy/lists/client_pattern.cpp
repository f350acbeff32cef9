#include "policy/lists/client_pattern.h"

#include <fmt/core.h>

#include <algorithm>
#include <string>

#include "base/text.h"
#include "policy/lists/rows.h"

namespace mailmire::policy::lists {
namespace {

constexpr Range v4_block{Position{0xffff} << 32, (Position{1} << 48) - 1};
constexpr Range all_addresses{0, ~Position{0}};

// The parts of `whole` on either side of `cut`.
Ranges outside(const Range& cut, const Range& whole) {
  Ranges parts;
  if (whole.first < cut.first) parts.push_back({whole.first, std::min(whole.last, cut.first - 1)});
  if (cut.last < whole.last) parts.push_back({std::max(whole.first, cut.last + 1), whole.last});
  return parts;
}

ClientPattern pattern_of(const base::Network& network) {
  return {{position_of(network.first()), position_of(network.last())}, network.first().is_v4()};
}

// Postfix allows both "[2001:db8::]/32" and "[2001:db8::/32]".
std::string without_brackets(std::string_view word) {
  std::string bare(word);
  if (const size_t close = bare.find(']'); bare.starts_with('[') && close != std::string::npos) {
    bare.erase(close, 1).erase(0, 1);
  }
  return bare;
}

bool has_leading_zero(std::string_view address) {
  const auto octets = base::split(address, '.');
  return octets.size() == 4 && std::any_of(octets.begin(), octets.end(), [](std::string_view text) {
           return text.size() > 1 && text[0] == '0' && base::parse_number<unsigned>(text);
         });
}

std::string why_not_a_network(std::string_view word) {
  const size_t slash = word.find('/');
  const std::string_view host = word.substr(0, slash);
  if (const auto address = base::Address::parse(host)) {
    const unsigned width = address->is_v4() ? 32 : 128;
    const auto length = base::parse_number<unsigned>(word.substr(slash + 1));
    if (!length || *length > width) return fmt::format("needs a prefix length from 0 to {}", width);
    return fmt::format("has bits set beyond its prefix; write {} for the network, or {} alone",
                       base::Network(*address, *length).text(), host);
  }
  if (word.find_first_of(",;") != std::string_view::npos) {
    return "has a comma or semicolon; put each entry on a line of its own";
  }
  if (has_leading_zero(host)) return "has a leading zero, which some read as octal; remove it";
  if (const auto prefix = parse_address_prefix(word); prefix && prefix->is_v4) {
    return "is not a whole address; write a network as in 192.0.2.0/24";
  }
  return "is not an IP address, a network or a range; names belong in the helo and senders lists, "
         "and a file is written {file: PATH}";
}

ClientPattern parse_network(std::string_view word) {
  std::string bare;
  if (word.starts_with('[')) word = bare = without_brackets(word);
  const auto network = base::Network::parse(word);
  if (!network) refuse(word, why_not_a_network(word));
  return pattern_of(*network);
}

}  // namespace

Ranges ClientPattern::matched() const { return is_v4 ? Ranges{range} : outside(v4_block, range); }

Ranges ClientPattern::not_matched() const {
  if (is_v4) return outside(range, v4_block);
  return intersection(outside(range, all_addresses), outside(v4_block, all_addresses));
}

ClientPattern take_client_pattern(std::string_view& text) {
  const std::string_view whole = base::trim(text);
  std::string_view word = base::take_word(text);
  const size_t dash = word.find('-');
  std::string_view rest = base::trim(text);
  if (dash != std::string_view::npos && base::Address::parse(word.substr(0, dash))) {
    rest = whole.substr(dash);
    word = word.substr(0, dash);
  }
  const ClientPattern from = parse_network(word);
  if (!rest.starts_with('-')) return from;

  rest.remove_prefix(1);
  const auto last = base::Address::parse(base::take_word(rest));
  if (!last || from.range.first != from.range.last || last->is_v4() != from.is_v4) {
    refuse(whole, "is not a range; write two whole addresses of one family, as FIRST - LAST");
  }
  if (position_of(*last) < from.range.first) refuse(whole, "is backwards; write FIRST - LAST");
  text = rest;
  return {{from.range.first, position_of(*last)}, from.is_v4};
}

std::optional<ClientPattern> parse_address_prefix(std::string_view word) {
  const bool is_v6 = word.find(':') != std::string_view::npos;
  const auto parts = std::count(word.begin(), word.end(), is_v6 ? ':' : '.') + 1;
  if (parts >= (is_v6 ? 8 : 4) || word.find("::") != std::string_view::npos) return std::nullopt;
  std::string network(word);
  for (auto part = parts; part < (is_v6 ? 8 : 4); ++part) network += is_v6 ? ":0" : ".0";
  const auto parsed = base::Network::parse(fmt::format("{}/{}", network, parts * (is_v6 ? 16 : 8)));
  return parsed ? std::optional(pattern_of(*parsed)) : std::nullopt;
}

Ranges intersection(const Ranges& a, const Ranges& b) {
  Ranges common;
  for (const Range& one : a) {
    for (const Range& other : b) {
      const Range both{std::max(one.first, other.first), std::min(one.last, other.last)};
      if (both.first <= both.last) common.push_back(both);
    }
  }
  return common;
}

}  // namespace mailmire::policy::lists

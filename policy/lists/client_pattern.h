// The ways to write a set of client addresses.
#pragma once

#include <optional>
#include <string_view>

#include "policy/lists/address_set.h"

namespace mailmire::policy::lists {

struct ClientPattern {
  Range range;
  bool is_v4;

  // An IPv6 pattern such as ::/0 spans the v4-mapped block, but matches no IPv4 client.
  Ranges matched() const;
  // As in a cidr table, a negated pattern matches within its own family only.
  Ranges not_matched() const;
};

// Removes an address, a network or a range "FIRST - LAST" from the start of `text`. Throws
// InputError with the cause if there is none.
ClientPattern take_client_pattern(std::string_view& text);

// An access table's way to write a network: "192.0.2" or "2001:db8:1".
std::optional<ClientPattern> parse_address_prefix(std::string_view word);

// For two sets of ranges, each without overlaps.
Ranges intersection(const Ranges& a, const Ranges& b);

}  // namespace mailmire::policy::lists

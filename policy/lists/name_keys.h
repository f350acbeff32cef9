// Names and patterns of names, reduced to the keys by which they meet in a table.
//
// A key is "user@domain", "user@", "domain", ".domain" for its subdomains, or "" for the null
// sender. Letter case is folded, and a domain is in its ASCII form with no final dot.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "policy/lists/lists.h"

namespace mailmire::policy::lists {

// The keys that a peer's name matches, most specific first: the order of access(5). Any bytes will
// do.
std::vector<std::string> keys_of_name(std::string_view name, NameList::Of kind);

struct NamePattern {
  std::string key;
  // Written as a domain and nothing else. In an access table, that takes in its subdomains.
  bool is_bare_domain = false;
};

// Removes a pattern from the start of `text`. Throws InputError with the cause if there is none.
NamePattern take_name_pattern(std::string_view& text, NameList::Of kind);

}  // namespace mailmire::policy::lists

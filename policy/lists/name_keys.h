// Names and patterns of names, reduced to the keys under which a table stores and finds them.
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
// Only the first of an e-mail address's keys.
std::string key_of_address(std::string_view address);

struct NamePattern {
  std::string key;
  // Written as a domain and nothing else. In an access table, that takes in its subdomains.
  bool is_bare_domain = false;
};

// Removes a pattern from the start of `text`. Throws InputError with the cause if there is none.
NamePattern take_name_pattern(std::string_view& text, NameList::Of kind);

// Cheap tests of a word's shape, for telling the kinds of entry apart before any is parsed.
// "mail.example.org" and ".example.org" look like domains; "word", "2.0" and "list.txt" do not.
bool looks_like_domain(std::string_view word);
bool looks_like_mail_address(std::string_view word);

// "<ann@example.org>" from "Ann Example <ann@example.org>". Any other text is returned as it is.
std::string_view without_display_name(std::string_view text);

}  // namespace mailmire::policy::lists

// What the history can be searched by.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "store/history/record.h"
#include "store/history/shares.h"

namespace mailmire::store::history {

struct Query {
  // From an e-mail address, a domain, an IP address, a network, a host name or a queue id, in any
  // letter case. Empty text matches everything. Throws InputError.
  static Query parse(std::string_view text);

  // Whether the term and the network fit. The other conditions are left to the search.
  bool matches(const Record& record) const;

  std::string term;  // as as_term() gives it; empty for any
  std::optional<base::Network> network;
  bool senders_only = false;  // the term is not looked for in the other fields

  base::Time since;
  std::optional<Verdict> verdict;
  std::optional<Share> share;
  size_t limit = 100;
};

// A name or an e-mail address, in the form in which it is compared: case-folded, with an
// international domain in its "xn--" form.
std::string as_term(std::string_view text);

// These call `take` with each term that finds the record, perhaps more than once: its e-mail
// addresses, host names and queue ids, and every domain that one of these is under.
using TakeTerm = std::function<void(std::string_view)>;
void for_each_sender_term(const Record& record, const TakeTerm& take);
void for_each_other_term(const Record& record, const TakeTerm& take);

}  // namespace mailmire::store::history

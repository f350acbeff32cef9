// The operator's lists, ready for look-up. Immutable, and cheap to copy.
#pragma once

#include <string_view>

#include "base/address.h"

namespace mailmire::policy::lists {

class ClientList {
 public:
  bool contains(const base::Address& /*client*/) const { return false; }
};

// Of HELO names, or of mail addresses.
class NameList {
 public:
  // `bound`: by an entry that names a network, which the client is in.
  enum class Match { none, unbound, bound };
  Match match(std::string_view /*name*/, const base::Address& /*client*/) const {
    return Match::none;
  }
  // Whether the configuration has this list, even an empty one.
  bool present() const { return false; }
};

struct Lists {
  ClientList allow_clients;
  NameList allow_helo;
  NameList allow_senders;
  NameList allow_recipients;
  ClientList deny_clients;
  NameList deny_helo;
  NameList deny_senders;
  NameList traps;
};

}  // namespace mailmire::policy::lists

// The operator's lists, ready for look-up. Immutable, and cheap to copy. reader.h makes them.
#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "base/address.h"

namespace mailmire::policy::lists {

class AddressSet;
class NameTable;

class ClientList {
 public:
  ClientList() = default;
  explicit ClientList(std::shared_ptr<const AddressSet> clients) : clients_(std::move(clients)) {}

  bool contains(const base::Address& client) const;

 private:
  std::shared_ptr<const AddressSet> clients_;
};

// Of HELO names, or of mail addresses.
class NameList {
 public:
  enum class Of { hosts, addresses };
  // One for each file, since a table's exceptions hold only within it.
  using Tables = std::vector<NameTable>;

  NameList() = default;
  NameList(Of kind, std::shared_ptr<const Tables> tables)
      : kind_(kind), tables_(std::move(tables)) {}

  // `bound`: by an entry that names a network, which the client is in.
  enum class Match { none, unbound, bound };
  // An address comes bare, and the null sender as "".
  Match match(std::string_view name, const base::Address& client) const;
  // Whether any entry is bound to a network that the client is in.
  bool binds(const base::Address& client) const;
  // Whether the configuration has this list, even an empty one.
  bool present() const { return tables_ != nullptr; }

 private:
  Of kind_ = Of::hosts;
  std::shared_ptr<const Tables> tables_;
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

// Who counts for whom. Each voucher counts until a time, so the result needs no clock, and a stored
// level falls by itself when a voucher lapses.
#pragma once

#include "policy/trust/ledger.h"
#include "policy/trust/level.h"

namespace mailmire::policy::trust {

class Levels {
 public:
  explicit Levels(const Ledger& ledger);

  // From its own certificates, and those of the networks that hold it.
  Level of(const Target& target, base::Time now) const;
  // Whether that key's certificate for that very subject counts.
  bool counts(const std::string& subject, const std::string& key, base::Time now) const;
  // The keys and values that the mail path reads.
  Ledger::Rows stored() const;

 private:
  std::map<std::string, Level> levels_;  // by subject
};

}  // namespace mailmire::policy::trust

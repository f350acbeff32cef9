// Applies blocks of scope `send` and `all` to mail, in every mode. Anyone may have set them, so
// they never earn a 5xx. An account's `send` block is left to the marks filter.
#pragma once

#include <optional>

#include "policy/judge.h"
#include "policy/reputation/blocks.h"

namespace mailmire::policy::reputation {

class BlockJudge final : public Judge {
 public:
  Ruling consider(const Case& question, store::Batch& batch) const override;
};

// In allowlist mode, a timed exemption stands for an entry in the allow lists.
class ExemptionJudge final : public Judge {
 public:
  Ruling consider(const Case& question, store::Batch& batch) const override;
};

// None if the door does not know it, as the API may not.
std::optional<base::Address> address_of(const Facts& facts);

Verdict refusal_for(const Block& block, std::string reply);

}  // namespace mailmire::policy::reputation

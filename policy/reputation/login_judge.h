// Applies login blocks and the limit on guesses, in every mode and to allow.clients too. A refusal
// is a slow 454, which says nothing of the password or of who is blocked.
#pragma once

#include <functional>
#include <string>

#include "policy/judge.h"
#include "policy/reputation/logins.h"

namespace mailmire::policy {
struct Settings;
}

namespace mailmire::policy::reputation {

class LoginJudge final : public Judge {
 public:
  using After = std::function<void(base::Duration, const std::function<void()>&)>;

  // `hash_key` keys the fingerprints of wrong passwords.
  LoginJudge(const policy::Settings& settings, const Services& services, std::string hash_key,
             After after);

  Ruling consider(const Case& question, store::Batch& batch) const override;
  void learn(const Event& event, base::Time now) const override;

 private:
  Ruling consider_guess(const Case& question, store::Batch& batch, unsigned tries) const;
  void try_again(Case& question, unsigned tries, const Decide& decide) const;
  Verdict refuse(const Case& question, const std::optional<Block>& block) const;
  void note_persistence(const Subject& address, base::Time now) const;

  const policy::Settings& settings_;
  const Anomaly& anomaly_;
  const Services& services_;
  std::string hash_key_;
  After after_;
};

}  // namespace mailmire::policy::reputation

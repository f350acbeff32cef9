// Screening, on an MX listener in reputation mode: the greet wait, the score and greylisting.
//
// It only ever slows, traps or defers. With the store or the DNS down it knows less, and so lets
// more through.
#pragma once

#include <memory>

#include "policy/judge.h"
#include "policy/reputation/dns_lookups.h"
#include "policy/reputation/witness.h"

namespace mailmire::policy {
struct Settings;
}

namespace mailmire::policy::reputation {

class ScreenJudge final : public Judge {
 public:
  ScreenJudge(const policy::Settings& settings, store::Store& store, DnsLookups::Resolve resolve);

  Ruling consider(const Case& question, store::Batch& batch) const override;
  void learn(const Event& event, base::Time now) const override;

 private:
  struct File;

  bool has_say(const Case& question) const;
  void rule(const Case& question, File file, const store::Results& results,
            const Decide& decide) const;
  Verdict weigh_up(const Case& question, const File& file, const store::Results& results,
                   const DnsLookups::Listed& listed) const;
  bool may_give_allowed_name(const base::Address& client) const;
  Recorder recorder(const Case& question) const;

  const policy::Settings& settings_;
  const Screen& screen_;
  store::Store& store_;
  Witness witness_;
  std::shared_ptr<DnsLookups> dns_;
};

}  // namespace mailmire::policy::reputation

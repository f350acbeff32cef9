// Tells the judges after it how far the client is trusted. It reads stored levels, checks no
// signature and never rules by itself, so a deny entry or a block outranks it.
#include "policy/trust/judges.h"

#include <mutex>

#include "policy/lists/name_keys.h"
#include "policy/settings.h"
#include "policy/store/store.h"
#include "policy/trust/level.h"
#include "policy/trust/target.h"

namespace mailmire::policy::trust {
namespace {

// While nothing is vouched for, looking at the lengths this often is all that trust costs.
constexpr base::Duration reread_lengths_after = 250ms;

std::vector<std::string> keys_for_client(const Lengths& lengths, const Facts& facts) {
  std::vector<std::string> names;
  if (lengths.has_names()) {
    names = lists::keys_of_name(facts.sender, lists::NameList::Of::addresses);
    const std::vector<std::string> hosts =
        lists::keys_of_name(facts.helo, lists::NameList::Of::hosts);
    names.insert(names.end(), hosts.begin(), hosts.end());
  }
  return lengths.keys_for(facts.client, names);
}

class TrustJudge final : public Judge {
 public:
  TrustJudge(const Settings& settings, store::Store& store) : settings_(settings), store_(store) {}

  Ruling consider(const Case& question, store::Batch& batch) const override {
    if (!matters(question)) return {};
    const Known known = recall(question.now);
    const store::Slot first = batch.operations().size();
    if (known.lengths) {
      for (std::string& key : keys_for_client(*known.lengths, question.facts)) {
        batch.get(std::move(key));
      }
    }
    const store::Slot end = batch.operations().size();
    if (known.is_fresh && first == end) return {};
    if (!known.is_fresh) batch.get(Lengths::key);

    return [this, known, first, end](Case& heard, const store::Results& results,
                                     const Decide& decide) {
      const auto lengths = known.is_fresh ? known.lengths : remember(results, end, heard.now);
      if (lengths != known.lengths && lengths) return read_again(*lengths, heard, decide);
      inform(heard, results, first, end);
      decide({});
    };
  }

 private:
  struct Known {
    std::shared_ptr<const Lengths> lengths;  // none while no network is vouched for
    bool is_fresh;
  };

  bool matters(const Case& question) const {
    // A recipient's min_trust needs no setting of the operator's.
    if (question.stage >= Stage::rcpt) return question.stage != Stage::message;
    return !question.allowed_client && (settings_.skip_waits > 0 || settings_.allow > 0);
  }

  Known recall(base::Time now) const {
    const std::lock_guard lock(mutex_);
    return {lengths_, now >= read_at_ && now - read_at_ < reread_lengths_after};
  }

  std::shared_ptr<const Lengths> remember(const store::Results& results, store::Slot slot,
                                          base::Time now) const {
    const std::lock_guard lock(mutex_);
    if (!results.available && !results[slot].value) return lengths_;
    const std::string stored = results[slot].value.value_or("");
    if (stored != stored_) lengths_ = stored.empty() ? nullptr : std::make_shared<Lengths>(stored);
    stored_ = stored;
    read_at_ = now;
    return lengths_;
  }

  // Only when the lengths have just changed, or after a start or reload.
  void read_again(const Lengths& lengths, Case& question, const Decide& decide) const {
    store::Batch batch(question.now);
    for (std::string& key : keys_for_client(lengths, question.facts)) batch.get(std::move(key));
    store_.submit(std::move(batch), [this, &question, decide](const store::Results& results) {
      inform(question, results, 0, results.cells.size());
      decide({});
    });
  }

  void inform(Case& question, const store::Results& results, store::Slot first,
              store::Slot end) const {
    Level level;
    for (store::Slot slot = first; slot < end; ++slot) {
      level.merge(Level::read(results[slot], question.now));
    }
    const auto reaches = [&](unsigned least) { return least > 0 && level.value() >= least; };
    question.trust_level = level.value();
    question.trusted_to_skip_waits = reaches(settings_.skip_waits);
    question.trusted_as_allowed = reaches(settings_.allow);
    question.trust_unknown = !results.available && settings_.allow > 0;
  }

  const Settings& settings_;
  store::Store& store_;
  mutable std::mutex mutex_;
  mutable std::string stored_;
  mutable std::shared_ptr<const Lengths> lengths_;
  mutable base::Time read_at_;
};

}  // namespace

void add_judges(Judges& judges, const policy::Settings& settings, const Services& services) {
  judges.push_back(std::make_unique<TrustJudge>(settings.trust, services.store));
}

}  // namespace mailmire::policy::trust

#include "policy/policy.h"

#include "base/metrics.h"
#include "policy/access/judges.h"
#include "policy/filters/judges.h"
#include "policy/list_rules.h"
#include "policy/reputation/judges.h"
#include "policy/store/store.h"
#include "policy/trust/judges.h"

namespace mailmire::policy {
namespace {

const base::metrics::Counter verdicts_counted{
    "mailmire_verdicts_total",
    "Verdicts, by the rule behind them. In observe mode they are counted but not enforced.",
    {{"door", {"smtp"}},
     {"verdict", {"pass", "slow", "refuse", "trap"}},
     {"rule", {"none"}},
     {"enforced", {"true"}}}};

class AllowlistJudge final : public Judge {
 public:
  explicit AllowlistJudge(const lists::Lists& lists) : lists_(lists) {}

  Ruling consider(const Case& /*question*/, store::Batch& /*batch*/) const override {
    return [this](Case& question, const store::Results& /*results*/, const Decide& decide) {
      decide(apply_allowlist(lists_, question));
    };
  }

 private:
  const lists::Lists& lists_;
};

}  // namespace

// One question on its way through the store and the judges.
class Policy::Hearing : public std::enable_shared_from_this<Hearing> {
 public:
  Hearing(std::shared_ptr<const Policy> policy, Case question, Verdict so_far, Decide decide)
      : policy_(std::move(policy)),
        question_(std::move(question)),
        verdict_(std::move(so_far)),
        decide_(std::move(decide)) {}

  void begin() {
    if (verdict_.action == Action::trap) return finish();
    store::Batch batch(question_.now);
    for (const auto& judge : policy_->judges_) {
      if (Ruling ruling = judge->consider(question_, batch)) rulings_.push_back(std::move(ruling));
    }
    if (batch.empty()) return hear_next();
    policy_->services_.store.submit(std::move(batch),
                                    [self = shared_from_this()](store::Results results) {
                                      self->results_ = std::move(results);
                                      self->hear_next();
                                    });
  }

 private:
  void hear_next() {
    if (next_ == rulings_.size() || verdict_.action >= Action::refuse) return finish();
    rulings_[next_++](question_, results_, [self = shared_from_this()](Verdict ruled) {
      self->merge(std::move(ruled));
      self->hear_next();
    });
  }

  // The sternest action wins, and what the judges before asked of the door still stands.
  void merge(Verdict ruled) {
    if (question_.allowed_client) {
      ruled.delay = {};
      if (ruled.action != Action::refuse) ruled.action = Action::pass;
    }
    if (ruled.action > verdict_.action) std::swap(verdict_, ruled);
    if (verdict_.action >= Action::refuse) return;
    verdict_.delay = std::max(verdict_.delay, ruled.delay);
    if (!verdict_.copy) verdict_.copy = std::move(ruled.copy);
  }

  void finish() {
    verdict_.observed = policy_->settings().observe;
    decide_(std::move(verdict_));
  }

  std::shared_ptr<const Policy> policy_;
  Case question_;
  Verdict verdict_;
  Decide decide_;
  store::Results results_;
  std::vector<Ruling> rulings_;
  size_t next_ = 0;
};

Policy::Policy(const Settings& settings, Services services)
    : settings_(std::make_unique<Settings>(settings)), services_(std::move(services)) {
  // Trust comes first because it only informs the others. A block still outranks it.
  trust::add_judges(judges_, *settings_, services_);
  reputation::add_judges(judges_, *settings_, services_);
  if (settings.mode == Mode::allowlist) {
    judges_.push_back(std::make_unique<AllowlistJudge>(settings_->lists));
  }
  filters::add_judges(judges_, *settings_, services_);
  access::add_judges(judges_, *settings_, services_);
}

Policy::~Policy() = default;

void Policy::check(Stage stage, Facts facts, Decide decide) const {
  Case question{.stage = stage, .facts = std::move(facts), .now = services_.clock()};
  Verdict listed = apply_lists(*settings_, question);
  if (question.spamtrap) overhear(question.facts);
  std::make_shared<Hearing>(shared_from_this(), std::move(question), std::move(listed),
                            std::move(decide))
      ->begin();
}

void Policy::report(const Event& event) const {
  const base::Time now = services_.clock();
  for (const auto& judge : judges_) judge->learn(event, now);
}

bool Policy::allows(const base::Address& client) const {
  return settings_->lists.allow_clients.contains(client);
}

bool Policy::may_release(const char* rule) const {
  return settings_->release && is_allowlist_rule(rule);
}

bool Policy::allows_recipient(const Facts& facts) const {
  return is_allowed_recipient(settings_->lists, facts) && !is_spamtrap(settings_->lists, facts);
}

void Policy::overhear(const Facts& facts) const {
  if (!is_spamtrap(settings_->lists, facts)) return;
  report({.kind = Event::Kind::spamtrap,
          .ip = facts.client,
          .source = "smtp",
          .role = facts.role,
          .sender = facts.sender,
          .recipients = {facts.recipient}});
}

void count_verdict(std::string_view door, const Verdict& verdict) {
  const bool enforced = !verdict.observed || verdict.action == Action::pass;
  verdicts_counted.add({door, name(verdict.action), verdict.rule, enforced ? "true" : "false"});
}

}  // namespace mailmire::policy

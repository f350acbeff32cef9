#include "admin/api/check.h"

#include <algorithm>
#include <atomic>
#include <set>

#include "base/log.h"
#include "policy/policy.h"

namespace mailmire::admin::api {
namespace {

// A large group is judged a few at a time. Mail shares the store and the external filters, and
// would miss its deadlines behind a thousand questions.
constexpr size_t recipients_per_round = 8;

class GroupCheck : public std::enable_shared_from_this<GroupCheck> {
 public:
  GroupCheck(std::shared_ptr<const policy::Policy> policy, Question question, Verdicts done)
      : policy_(std::move(policy)),
        question_(std::move(question)),
        done_(std::move(done)),
        verdicts_(std::max<size_t>(question_.recipients.size(), 1)) {}

  // A loop rather than recursion, since policy may answer before check() returns.
  void run() {
    while (asked_ < verdicts_.size()) {
      const size_t end = std::min(asked_ + recipients_per_round, verdicts_.size());
      unanswered_ = end - asked_ + 1;  // and one for this function
      while (asked_ < end) ask(asked_++);
      if (--unanswered_ != 0) return;
    }
    record();
    done_(verdicts_);
  }

 private:
  void ask(size_t index) {
    policy::Facts& facts = question_.facts;  // check() takes its own copy
    if (!question_.recipients.empty()) facts.recipient = question_.recipients[index];
    policy_->check(question_.stage, facts,
                   [self = shared_from_this(), index](policy::Verdict verdict) {
                     self->verdicts_[index] = std::move(verdict);
                     if (--self->unanswered_ == 0) self->run();
                   });
  }

  // One log line for each rule that refused, however large the group.
  void record() const {
    const policy::Facts& facts = question_.facts;
    std::set<std::string_view> logged;
    for (const policy::Verdict& verdict : verdicts_) {
      policy::count_verdict("api", verdict);
      if (verdict.action < policy::Action::refuse || !logged.insert(verdict.rule).second) continue;
      base::log::info("verdict",
                      {{"door", "api"},
                       {"client", facts.client == base::Address{} ? "" : facts.client.text()},
                       {"account", facts.account},
                       {"verdict", name(verdict.action)},
                       {"rule", verdict.rule},
                       {"observed", verdict.observed ? "true" : ""}});
    }
  }

  const std::shared_ptr<const policy::Policy> policy_;
  Question question_;
  const Verdicts done_;
  std::vector<policy::Verdict> verdicts_;
  size_t asked_ = 0;
  std::atomic<size_t> unanswered_ = 0;
};

}  // namespace

void check(std::shared_ptr<const policy::Policy> policy, Question question, Verdicts done) {
  std::make_shared<GroupCheck>(std::move(policy), std::move(question), std::move(done))->run();
}

}  // namespace mailmire::admin::api

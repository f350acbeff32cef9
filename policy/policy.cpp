#include "policy/policy.h"

#include <algorithm>
#include <atomic>
#include <utility>

#include "base/metrics.h"
#include "base/site_key.h"
#include "policy/allowlist_check.h"
#include "policy/blocks/block_check.h"
#include "policy/blocks/exemption_check.h"
#include "policy/blocks/login_check.h"
#include "policy/filters/checks.h"
#include "policy/list_rules.h"
#include "policy/screening/screen_check.h"
#include "policy/trust/checks.h"
#include "policy/written_to_check.h"
#include "store/store.h"

namespace mailmire::policy {
namespace {

const base::metrics::Counter verdicts_counted{
    "mailmire_verdicts_total",
    "Verdicts, by the rule behind them. In observe mode they are counted but not enforced.",
    {{"door", {"smtp"}},
     {"verdict", {"pass", "slow", "refuse", "trap"}},
     {"rule", {"none"}},
     {"enforced", {"true"}}}};

// From the site's key, which the store never sees. A policy with no state has a key of its own.
std::string fingerprint_key(const Settings& settings, const Services& services) {
  const bool stateless = services.state_dir.empty() && settings.key_file.empty();
  const auto key = stateless ? base::SiteKey::random()
                             : base::SiteKey::load(services.state_dir, settings.key_file);
  return key.derive("login fingerprints");
}

// Drops what earlier stages found about another sender than the one now named.
void forget_other_sender(Query& query) {
  if (!query.has_sender()) return;
  const Facts& facts = query.facts;
  Findings& found = query.found;
  if (query.stage == Stage::mail || query.stage == Stage::review) found.allowed_sender.clear();
  std::string sender = facts.sender.empty() ? '@' + facts.helo : facts.sender;
  if (sender == found.spf_sender) return;
  found.spf_sender = std::move(sender);
  found.spf.clear();
  found.allowed_sender.clear();
  found.spf_proves_sender = found.sender_proven = found.written_to = false;
}

// A verdict that is acted on outranks any that is only observed.
std::pair<bool, Action> sternness(const Verdict& verdict) {
  return {verdict.action != Action::pass && !verdict.observed, verdict.action};
}

bool says_nothing(const Verdict& verdict) {
  return verdict.action == Action::pass && verdict.reasons.empty() && verdict.delay == 0ms &&
         !verdict.copy;
}

// Returns whether the event is a new act. A TLS handshake on port 25 is early, is not SMTP and
// looks pipelined, but it is one mistake.
bool note_conduct(Conduct& conduct, Event::Kind kind) {
  const Conduct before = conduct;
  const bool was_rude = before.talked_early || before.spoke_non_smtp;
  switch (kind) {
    case Event::Kind::early_talk:
      conduct.talked_early = true;
      return !was_rude;
    case Event::Kind::non_smtp:
      conduct.spoke_non_smtp = true;
      return !was_rude;
    case Event::Kind::pipelining:
      conduct.pipelined = true;
      return !was_rude && !before.pipelined;
    case Event::Kind::unknown_recipient:
      if (conduct.unknown_recipients < UINT8_MAX) ++conduct.unknown_recipients;
      return true;
    case Event::Kind::relay_denied:
      if (conduct.relay_attempts < UINT8_MAX) ++conduct.relay_attempts;
      return true;
    default:
      return true;
  }
}

}  // namespace

// One question on its way through the store and the checks.
class Policy::Evaluation : public std::enable_shared_from_this<Evaluation> {
 public:
  Evaluation(std::shared_ptr<const Policy> policy, Stage stage, const Facts& facts, Decide&& decide)
      : policy_(std::move(policy)),
        settings_(policy_->settings()),
        query_{.stage = stage,
               .facts = facts,
               .now = policy_->services_.clock(),
               .found = facts.findings ? *facts.findings : Findings{}},
        decide_(std::move(decide)) {}

  void begin() {
    forget_other_sender(query_);
    if (!lists_need_host_name()) return read_store();
    policy_->identity_->find_name(query_, [self = shared_from_this()] { self->read_store(); });
  }

 private:
  bool lists_need_host_name() const {
    const lists::Lists& lists = settings_.lists;
    const Facts& facts = query_.facts;
    if (query_.found.name_asked || facts.client == base::Address{}) return false;
    if (lists.allow_clients.has_names()) return true;
    const bool name_matters =
        lists.deny_clients.has_names() ||
        (settings_.mode == Mode::reputation && !facts.helo.empty() &&
         lists.allow_helo.match(facts.helo, facts.client) == lists::NameList::Match::unbound);
    return name_matters && !lists.allow_clients.contains(facts.client);
  }

  void read_store() {
    Verdict listed = apply_lists(settings_, query_);
    verdict_.rule = listed.rule;
    merge(std::move(listed));
    if (query_.spamtrap && query_.stage != Stage::review) policy_->report_spamtrap(query_.facts);
    if (is_settled()) return finish();

    store::Batch batch(query_.now);
    for (const auto& check : policy_->checks_) {
      Evaluate step = check->prepare(query_, batch);
      if (!step) continue;
      steps_.reserve(policy_->checks_.size());
      steps_.push_back(std::move(step));
    }
    if (steps_.empty()) return finish();
    if (batch.empty()) return run_steps();
    policy_->services_.store.submit(std::move(batch),
                                    [self = shared_from_this()](store::Results&& results) {
                                      self->results_ = std::move(results);
                                      self->run_steps();
                                    });
  }

  // After a verdict that is only observed, a later rule may yet be enforced.
  bool is_settled() const {
    return verdict_.action >= Action::refuse && (!verdict_.observed || settings_.enforce.empty());
  }

  // A step may give its verdict before it returns, or later on another thread. Whichever of the two
  // comes second goes on to the next step.
  void run_steps() {
    const Decide take = [self = shared_from_this()](Verdict&& given) {
      self->merge(std::move(given));
      if (self->step_is_half_done_.exchange(true)) self->run_steps();
    };
    while (next_ < steps_.size() && !is_settled()) {
      step_is_half_done_ = false;
      steps_[next_++](query_, results_, take);
      if (!step_is_half_done_.exchange(true)) return;
    }
    finish();
  }

  // The sternest verdict wins. Unless that ends the matter, what the other asked of the front end
  // still stands.
  void merge(Verdict&& other) {
    if (says_nothing(other)) return;
    if (query_.allowed_client) {
      other.delay = {};
      if (other.action != Action::refuse) other.action = Action::pass;
    }
    other.observed = settings_.observes(kind_of_rule(other.rule));
    const bool explains_pass = verdict_.action == Action::pass && !other.reasons.empty();
    if (sternness(other) > sternness(verdict_) || explains_pass) {
      std::swap(verdict_, other);
      if (verdict_.action == Action::pass && std::string_view(verdict_.rule) == "none") {
        verdict_.rule = other.rule;
      }
    }
    if (is_settled()) return;
    verdict_.delay = std::max(verdict_.delay, other.delay);
    if (!verdict_.copy) verdict_.copy = std::move(other.copy);
  }

  void finish() {
    const Findings& found = query_.found;
    if (verdict_.action == Action::pass) {
      verdict_.observed = settings_.observe;
      name_what_allowed_it();
    } else if (verdict_.reasons.empty()) {
      verdict_.reasons.push_back({verdict_.rule, verdict_.reason});
    }
    // The name that could not be looked up may be one that the lists allow.
    const lists::Lists& lists = settings_.lists;
    if (verdict_.listed && found.name == Findings::Name::unknown &&
        (lists.allow_clients.has_names() || lists.deny_clients.has_names())) {
      verdict_.listed = false;
    }
    verdict_.degraded = !results_.available;
    verdict_.findings = std::make_shared<Findings>(std::move(query_.found));
    decide_(std::move(verdict_));
  }

  void name_what_allowed_it() {
    const std::string_view rule = verdict_.rule;
    if (rule == "allow.clients" || rule == "allow.names") {
      verdict_.reasons.push_back({verdict_.rule});
    } else if (!query_.found.exempt_as.empty()) {
      verdict_.reasons.push_back({"allow", query_.found.exempt_as});
      if (query_.stage == Stage::review) verdict_.rule = "allow";
    } else if (query_.stage == Stage::review && settings_.mode == Mode::allowlist &&
               query_.trusted_as_allowed) {
      verdict_.rule = "trust.allow";
    }
  }

  std::shared_ptr<const Policy> policy_;
  const Settings& settings_;
  Query query_;
  Verdict verdict_;
  Decide decide_;
  store::Results results_;
  std::vector<Evaluate> steps_;
  size_t next_ = 0;
  std::atomic<bool> step_is_half_done_ = false;
};

Policy::Policy(const Settings& settings, Services services, Checks added)
    : settings_(std::make_unique<Settings>(settings)), services_(std::move(services)) {
  const Settings& own = *settings_;
  const Dns dns =
      services_.dns ? *services_.dns : Dns::through(services_.resolver, own.screen.dns_timeout);
  identity_ = std::make_unique<screening::IdentityLookups>(dns, own.screen.dns_ttl);
  const bool allowlist = own.mode == Mode::allowlist;

  // The first two only inform the others. A block outranks trust and exemptions.
  trust::add_checks(checks_, own, services_);
  checks_.push_back(std::make_unique<blocks::ExemptionCheck>(services_.store, allowlist));
  checks_.push_back(std::make_unique<blocks::LoginCheck>(
      own, services_, fingerprint_key(own, services_),
      [&resolver = services_.resolver](base::Duration delay, const auto& task) {
        resolver.after(delay, task);
      }));
  checks_.push_back(std::make_unique<blocks::BlockCheck>(own.observes(RuleKind::filters)));
  if (allowlist) {
    checks_.push_back(std::make_unique<AllowlistCheck>(own.lists, *identity_));
  } else {
    checks_.push_back(std::make_unique<WrittenToCheck>(own.filters, services_.store));
    checks_.push_back(std::make_unique<screening::ScreenCheck>(own, services_, dns, *identity_));
  }
  filters::add_checks(checks_, *settings_, services_);
  std::move(added.begin(), added.end(), std::back_inserter(checks_));
}

Policy::~Policy() = default;

void Policy::check(Stage stage, const Facts& facts, Decide decide) const {
  std::make_shared<Evaluation>(shared_from_this(), stage, facts, std::move(decide))->begin();
}

void Policy::report(const Event& event) const {
  const base::Time now = services_.clock();
  for (const auto& check : checks_) check->learn(event, now);
}

void Policy::report(Event event, Facts& facts) const {
  event.ip = facts.client;
  event.role = facts.role;
  if (note_conduct(facts.conduct, event.kind)) report(event);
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

void Policy::report_spamtrap(const Facts& facts) const {
  if (!is_spamtrap(settings_->lists, facts)) return;
  report({.kind = Event::Kind::spamtrap,
          .ip = facts.client,
          .account = facts.authenticated ? facts.account : "",
          .source = "smtp",
          .role = facts.role,
          .sender = facts.sender,
          .recipients = {facts.recipient}});
}

void count_verdict(std::string_view front_end, const Verdict& verdict) {
  const bool enforced = !verdict.observed || verdict.action == Action::pass;
  verdicts_counted.add(
      {front_end, name(verdict.action), verdict.rule, enforced ? "true" : "false"});
}

}  // namespace mailmire::policy

// Contacts: a recipient may refuse senders that they do not know.
//
// Most recipients refuse nobody, and cost one read. Only for the others is there a second round
// trip. Without the store this filter fails: a contact that is not found might still exist.
#include "policy/filters/accounts.h"
#include "policy/filters/filter.h"
#include "policy/trust/level.h"

namespace mailmire::policy::filters {
namespace {

// One of the names that a sender goes by.
struct Alias {
  ContactQuery contact;
  store::Slot level;
  bool proven;
};

class Contacts final : public Filter {
 public:
  using Filter::Filter;

  Trial consider(const Case& question, store::Batch& batch) const override {
    if (question.stage != Stage::rcpt && question.stage != Stage::post) return {};
    // A bounce has no sender to know, and may be about the recipient's own mail.
    if (question.facts.sender.empty() || question.facts.recipient.empty()) return {};
    const store::Slot slot = AccountSettings::ask(batch, recipient_in(question));
    return
        [this, slot](const Case& heard, const store::Results& results, const Conclude& conclude) {
          if (!results.available) return conclude(Outcome::without_store());
          const AccountSettings chosen = AccountSettings::read(results[slot]);
          if (chosen.unknown_senders) return conclude({});
          if (chosen.min_trust != 0 && heard.trust_level >= chosen.min_trust) return conclude({});
          look_up_sender(heard, chosen.min_trust, conclude);
        };
  }

  // By the login, never by MAIL FROM: nobody may write into another's contacts.
  void learn(const Event& event, base::Time now) const override {
    if (event.kind != Event::Kind::message || event.account.empty()) return;
    if (!settings_.learn_contacts) return;
    Account(store_, event.account, settings_.naming, now).learn(event.recipients);
  }

 private:
  Subject recipient_in(const Case& question) const {
    return owner_of(question.facts.recipient, settings_.naming);
  }

  void look_up_sender(const Case& question, unsigned min_trust, const Conclude& conclude) const {
    const Facts& facts = question.facts;
    const Subject owner = recipient_in(question);
    const bool has_login = facts.authenticated && !facts.account.empty();
    if (has_login && owner_of(facts.account, settings_.naming) == owner) return conclude({});

    store::Batch batch(question.now);
    std::vector<Alias> aliases;
    const auto ask_about = [&](const std::string& name, bool proven) {
      aliases.push_back({ContactQuery(batch, owner, mailbox(name, settings_.naming)),
                         batch.get(trust::level_key(Subject::of_account(name))), proven});
    };
    if (has_login) ask_about(facts.account, true);
    if (!has_login || facts.sender != facts.account) ask_about(facts.sender, false);

    store_.submit(std::move(batch), [aliases, owner, min_trust, now = question.now,
                                     conclude](const store::Results& results) {
      for (const Alias& alias : aliases) {
        const trust::Level level = trust::Level::read(results[alias.level], now);
        // Levels are public, so anyone could borrow one with a forged MAIL FROM.
        const bool trusted = alias.proven && min_trust != 0 && level.value() >= min_trust;
        if (trusted || alias.contact.found(results) || level.vouched_by(owner)) return conclude({});
      }
      if (!results.available) return conclude(Outcome::without_store());
      conclude(
          Outcome::refuse("550 5.7.1 The recipient accepts messages only from their contacts"));
    });
  }
};

}  // namespace

std::unique_ptr<Filter> make_contacts(const Settings& settings, store::Store& store) {
  return std::make_unique<Contacts>(settings, store);
}

}  // namespace mailmire::policy::filters

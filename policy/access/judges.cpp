#include "policy/access/judges.h"

#include "base/crypto.h"
#include "policy/access/recovery_rules.h"
#include "policy/access/site.h"
#include "policy/settings.h"

namespace mailmire::policy::access {
namespace {

class LoginListener final : public Judge {
 public:
  LoginListener(store::Store& store, SiteKey key) : store_(store), key_(std::move(key)) {}

  Ruling consider(const Case& /*question*/, store::Batch& /*batch*/) const override { return {}; }

  // The mark is a plain write, which waits out an outage of the store, so no login is missed. The
  // visit is one try at a swap: losing one lengthens a waiting time at worst.
  void learn(const Event& event, base::Time now) const override {
    if (event.kind != Event::Kind::auth_success) return;
    const std::optional<Account> account = Account::parse(Realm::messenger, event.account);
    if (!account) return;
    store::Batch batch(now);
    batch.get(account->key());
    batch.put(account->key("login"), base::to_hex(base::random_bytes(8)),
              store::Lifetime::kept_for(longest_token_lifetime + 1min));
    store_.submit(std::move(batch), [&store = store_, key = key_, account = *account,
                                     now](const store::Results& results) {
      const std::optional<std::string>& sealed = results[0].value;
      if (!results.available || !sealed) return;
      std::optional<Record> record = open_record(key, account, *sealed);
      if (!record || !note_visit(*record, now)) return;
      store::Batch visit(now);
      visit.swap(account.key(), sealed, seal_record(key, account, *record),
                 store::Lifetime::forever());
      store.submit(std::move(visit));
    });
  }

 private:
  store::Store& store_;
  SiteKey key_;
};

}  // namespace

void add_judges(Judges& judges, const policy::Settings& settings, const Services& services) {
  judges.push_back(std::make_unique<LoginListener>(
      services.store, SiteKey::load(services.state_dir, settings.key_file)));
}

}  // namespace mailmire::policy::access

#include "policy/access/standing.h"

#include "policy/reputation/record.h"

namespace mailmire::policy::access {
namespace {

std::string wrong_codes_reason() {
  return std::string(reputation::automatic_prefix) + "too many wrong one-time codes";
}

}  // namespace

reputation::Login new_guess(const Account& account, const base::Address& client) {
  return {client, std::string(account.subject().name()), reputation::unique_id()};
}

Standing read_standing(const Site& site, const Account& account, const base::Address& client) {
  store::Batch batch(site.now);
  const reputation::LoginQuery login(batch, site.anomaly,
                                     {client, std::string(account.subject().name())});
  const reputation::BlockQuery on_account(batch, account.subject(), reputation::Scope::auth);
  const store::Slot mark = batch.get(account.key("login"));
  const store::Results results = site.store.run(std::move(batch));

  std::optional<reputation::Block> block = login.read(results).block;
  const std::optional<reputation::Block> own = on_account.find(results);
  if (!block && own && own->reason == wrong_codes_reason()) block = own;
  return {.banned = block && block->scope == reputation::Scope::all,
          .codes_blocked = block.has_value(),
          .retry_after = block ? block->ttl : std::nullopt,
          .login_mark = results[mark].value.value_or("")};
}

void block_codes(const Site& site, const Account& account) {
  reputation::set_block(
      site.store,
      {account.subject(), reputation::Scope::auth, wrong_codes_reason(), site.anomaly.block},
      "mailmire", site.now);
}

}  // namespace mailmire::policy::access

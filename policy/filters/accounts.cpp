#include "policy/filters/accounts.h"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <algorithm>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "policy/lists/name_keys.h"

namespace mailmire::policy::filters {
namespace {

constexpr int settings_format = 1;
constexpr const char* contact_value = "1";  // the format's version

std::string settings_key(const Subject& owner) { return owner.key("settings"); }
std::string contacts_key(const Subject& owner) { return owner.key("contacts"); }
std::string learned_key(const Subject& owner) { return owner.key("contacts:learned"); }
std::string blocked_key(const Subject& owner) { return owner.key("blocked"); }

// Bounded in length and printable, like an account's name.
std::string contact_field(std::string_view its_mailbox) {
  return std::string(Subject::of_account(its_mailbox).name());
}

// With a display name, a list or a wildcard. A messenger's name with no "@" may hold anything.
bool is_decorated_address(std::string_view name) {
  const size_t at = name.rfind('@');
  if (at == std::string_view::npos) return false;
  const std::string_view domain = name.substr(at + 1);
  return name.find_first_of("<>,") != std::string_view::npos || name.starts_with("*@") ||
         domain.empty() || domain.starts_with('.') || domain.starts_with('*');
}

}  // namespace

std::string mailbox(std::string_view address, const Naming& naming) {
  std::string name = base::lower(base::trim(address));
  if (name.find('@') == std::string::npos && !naming.default_domain.empty()) {
    name += '@' + naming.default_domain;
  }
  const size_t at = name.rfind('@');
  if (at == std::string::npos) return name;

  const size_t extension = name.find_first_of(naming.delimiters);
  if (extension != 0 && extension < at) name.erase(extension, at - extension);
  if (name.back() == '.') name.pop_back();
  if (base::is_ascii(name)) return name;
  return lists::key_of_address(name);
}

void check_account_name(std::string_view name) {
  if (base::trim(name).empty() || name.size() > Subject::max_account_bytes ||
      base::storable(name) != name) {
    throw base::InputError(
        fmt::format("expected an address or a name, of 1 to {} printable bytes in UTF-8",
                    Subject::max_account_bytes));
  }
  if (is_decorated_address(base::trim(name))) {
    throw base::InputError(fmt::format(
        "\"{}\" would match nobody; give one plain address, or @example.org for a contact's domain",
        name));
  }
}

void AccountSettings::choose_senders(std::optional<bool> accept_unknown,
                                     std::optional<unsigned> least_trust) {
  if (accept_unknown.value_or(false) && least_trust.value_or(0) != 0 && least_trust != min_trust) {
    throw base::InputError("a trust level does nothing while unknown senders are accepted");
  }
  min_trust = least_trust.value_or(min_trust);
  if (accept_unknown) {
    unknown_senders = *accept_unknown;
    refuses_for_min_trust = false;
  } else if (least_trust && (unknown_senders || refuses_for_min_trust)) {
    refuses_for_min_trust = min_trust != 0;
    unknown_senders = !refuses_for_min_trust;
  }
}

store::Slot AccountSettings::ask(store::Batch& batch, const Subject& owner) {
  std::string key = settings_key(owner);
  const std::vector<store::Operation>& asked = batch.operations();
  if (!asked.empty() && asked.back().key == key) return asked.size() - 1;
  return batch.get(std::move(key));
}

AccountSettings AccountSettings::read(const store::Cell& cell) {
  if (!cell.value) return {};
  try {
    const auto fields = nlohmann::json::parse(*cell.value);
    if (fields.at("v") == settings_format) {
      AccountSettings settings;
      fields.at("unknown_senders").get_to(settings.unknown_senders);
      fields.at("min_trust").get_to(settings.min_trust);
      fields.at("extensions").get_to(settings.files.extensions);
      fields.at("types").get_to(settings.files.types);
      fields.at("max_size").get_to(settings.files.max_size);
      settings.refuses_for_min_trust = fields.value("for_min_trust", false);
      settings.has_blocked = fields.value("has_blocked", false);
      return settings;
    }
  } catch (const nlohmann::json::exception&) {
    // Reported below, like a format that is not ours.
  }
  static base::log::Throttle throttle;
  if (throttle.allow()) base::log::warning("account_settings_unreadable");
  return {};
}

std::string AccountSettings::stored() const {
  nlohmann::json fields{{"v", settings_format},   {"unknown_senders", unknown_senders},
                        {"min_trust", min_trust}, {"extensions", files.extensions},
                        {"types", files.types},   {"max_size", files.max_size}};
  if (refuses_for_min_trust) fields["for_min_trust"] = true;
  if (has_blocked) fields["has_blocked"] = true;
  return fields.dump();
}

ContactQuery::ContactQuery(store::Batch& batch, const Subject& owner,
                           const std::string& sender_mailbox, List list) {
  const std::string key = list == List::known ? contacts_key(owner) : blocked_key(owner);
  const std::string field = contact_field(sender_mailbox);
  slots_ = {batch.map_get(key, field)};
  if (list == List::known) slots_.push_back(batch.map_get(learned_key(owner), field));
  if (const size_t at = sender_mailbox.rfind('@'); at != std::string::npos) {
    slots_.push_back(batch.map_get(key, contact_field(sender_mailbox.substr(at))));
  }
}

bool ContactQuery::found(const store::Results& results) const {
  return std::any_of(slots_.begin(), slots_.end(),
                     [&](store::Slot slot) { return results[slot].value.has_value(); });
}

Account::Account(store::Store& store, std::string_view name, const Naming& naming, base::Time now)
    : store_(store), naming_(naming), owner_(owner_of(name, naming)), now_(now) {}

AccountSettings Account::settings() const {
  store::Batch batch(now_);
  batch.get(settings_key(owner_));
  return AccountSettings::read(store_.run(std::move(batch))[0]);
}

AccountSettings Account::change_settings(
    const std::function<void(AccountSettings&)>& change) const {
  for (int tries = 0; tries < 20; ++tries) {
    store::Batch read(now_);
    read.get(settings_key(owner_));
    const store::Cell before = store_.run(std::move(read))[0];
    AccountSettings settings = AccountSettings::read(before);
    change(settings);
    store::Batch write(now_);
    write.swap(settings_key(owner_), before.value, settings.stored(), store::Lifetime::forever());
    if (store_.run(std::move(write))[0].changed) return settings;
  }
  throw store::Unavailable("the account's settings keep changing; try again");
}

void Account::reset_settings() const {
  if (!blocked().empty()) {
    change_settings([](AccountSettings& settings) { settings = {.has_blocked = true}; });
    return;
  }
  store::Batch batch(now_);
  batch.erase(settings_key(owner_));
  store_.run(std::move(batch));
}

std::vector<Contact> Account::contacts() const {
  store::Batch batch(now_);
  const store::Slot set = batch.map_all(contacts_key(owner_));
  const store::Slot learned = batch.map_all(learned_key(owner_));
  const store::Results results = store_.run(std::move(batch));
  std::map<std::string, bool> is_learned;
  for (const auto& entry : results[learned].entries) is_learned[entry.first] = true;
  for (const auto& entry : results[set].entries) is_learned[entry.first] = false;
  std::vector<Contact> contacts;
  contacts.reserve(is_learned.size());
  for (const auto& entry : is_learned) contacts.push_back({entry.first, entry.second});
  return contacts;
}

void Account::add_contacts(const std::vector<std::string>& addresses) const {
  add_to(contacts_key(owner_), addresses, "contacts");
}

void Account::add_to(const std::string& key, const std::vector<std::string>& addresses,
                     std::string_view what) const {
  store::Batch batch(now_);
  for (const std::string& address : addresses) {
    check_account_name(address);
    batch.map_put(key, contact_field(mailbox(address, naming_)), contact_value,
                  store::Lifetime::forever(), max_contacts);
  }
  for (const store::Cell& cell : store_.run(std::move(batch)).cells) {
    if (cell.changed) continue;
    throw base::InputError(fmt::format("an account may have at most {} {}", max_contacts, what));
  }
}

bool Account::remove_contact(std::string_view address) const {
  const std::string field = contact_field(mailbox(address, naming_));
  store::Batch batch(now_);
  const store::Slot set = batch.map_erase(contacts_key(owner_), field);
  const store::Slot learned = batch.map_erase(learned_key(owner_), field);
  const store::Results results = store_.run(std::move(batch));
  return results[set].changed || results[learned].changed;
}

// Kept, not evictable: to forget a contact under pressure would be to bounce their mail.
void Account::learn(const std::vector<std::string>& addresses) const {
  store::Batch batch(now_);
  for (const std::string& address : addresses) {
    batch.map_put(learned_key(owner_), contact_field(mailbox(address, naming_)), contact_value,
                  store::Lifetime::kept_for(learned_lifetime), max_contacts);
  }
  if (batch.empty()) return;
  store_.submit(std::move(batch), [owner = owner_](const store::Results& results) {
    static base::log::Throttle throttle;
    if (!results.available || results.cells.back().changed || !throttle.allow()) return;
    base::log::warning("learned_contacts_full", {{"account", owner.name()}});
  });
}

void learn_contacts(const Event& event, const Settings& settings, store::Store& store,
                    base::Time now) {
  if (event.kind != Event::Kind::message || event.account.empty()) return;
  if (!settings.learn_contacts) return;
  Account(store, event.account, settings.naming, now).learn(event.recipients);
}

std::vector<std::string> Account::blocked() const {
  store::Batch batch(now_);
  batch.map_all(blocked_key(owner_));
  const store::Results results = store_.run(std::move(batch));
  std::vector<std::string> addresses;
  addresses.reserve(results[0].entries.size());
  for (const auto& entry : results[0].entries) addresses.push_back(entry.first);
  return addresses;
}

void Account::block(const std::vector<std::string>& addresses) const {
  change_settings([](AccountSettings& settings) { settings.has_blocked = true; });
  add_to(blocked_key(owner_), addresses, "blocked senders");
}

bool Account::unblock(std::string_view address) const {
  store::Batch batch(now_);
  batch.map_erase(blocked_key(owner_), contact_field(mailbox(address, naming_)));
  return store_.run(std::move(batch))[0].changed;
}

}  // namespace mailmire::policy::filters

#include "policy/subject.h"

#include <algorithm>

#include "base/crypto.h"
#include "base/text.h"
#include "policy/lists/name_keys.h"

namespace mailmire::policy {
namespace {

std::string fit_for_key(std::string_view name) {
  std::string safe = base::storable(name);
  for (size_t at = 0; at < safe.size(); ++at) {
    if (safe[at] == '{') safe.replace(at, 1, "\\x7b");
    if (safe[at] == '}') safe.replace(at, 1, "\\x7d");
  }
  if (safe.size() > Subject::max_account_bytes) {
    const std::string digest = base::to_hex(base::sha256(safe));
    size_t kept = Subject::max_account_bytes - digest.size();
    while ((safe[kept] & 0xc0) == 0x80) --kept;  // not in the middle of a character
    safe.replace(kept, std::string::npos, digest);
  }
  return safe;
}

// Removes the prefix, if the text has it.
bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (!base::starts_ignoring_case(text, prefix)) return false;
  text = base::trim(text.substr(prefix.size()));
  return true;
}

}  // namespace

Subject Subject::of(const base::Address& address) {
  return {Kind::client, "ip:" + base::Network::of_client(address).text()};
}

Subject Subject::of(const base::Network& network) {
  if (network.length() >= base::Network::of_client(network.first()).length()) {
    return of(network.first());
  }
  return {Kind::network, "ip:" + network.text()};
}

Subject Subject::of_account(std::string_view name) {
  Subject spelled = of_account_unfolded(name);
  if (base::is_ascii(name)) return spelled;
  std::string folded = lists::key_of_address(base::trim(name));
  if (name.find('@') == std::string_view::npos) folded.pop_back();  // the key ends in an "@"
  Subject subject(Kind::account, "account:" + fit_for_key(folded));
  if (subject != spelled) subject.unfolded_ = std::move(spelled.text_);
  return subject;
}

Subject Subject::of_account_unfolded(std::string_view name) {
  return {Kind::account, "account:" + fit_for_key(base::lower(base::trim(name)))};
}

std::optional<Subject> Subject::unfolded() const {
  if (unfolded_.empty()) return std::nullopt;
  return Subject(kind_, unfolded_);
}

Subject Subject::of_sender(std::string_view address) {
  return {Kind::sender, "sender:" + fit_for_key(lists::key_of_address(base::trim(address)))};
}

std::vector<Subject> Subject::covering_sender(std::string_view address) {
  const size_t at = address.rfind('@');
  if (at == std::string_view::npos) return {};
  std::vector<Subject> subjects{of_sender(address)};
  if (const size_t plus = address.find('+', 1); plus < at) {
    subjects.push_back(of_sender(std::string(address.substr(0, plus)).append(address.substr(at))));
  }
  if (at > 0) subjects.push_back(of_sender(address.substr(at)));
  return subjects;
}

std::optional<Subject> Subject::parse(std::string_view text) {
  text = base::trim(text);
  const bool has_at = text.find('@') != std::string_view::npos;
  if (take_prefix(text, "account:")) {
    return text.empty() ? std::nullopt : std::optional(of_account(text));
  }
  if (take_prefix(text, "sender:")) return has_at ? std::optional(of_sender(text)) : std::nullopt;
  const bool must_be_address = take_prefix(text, "ip:");
  if (const auto network = base::Network::parse(text)) return of(*network);
  return must_be_address || !has_at ? std::nullopt : std::optional(of_account(text));
}

std::optional<base::Network> Subject::network() const {
  if (kind_ != Kind::client && kind_ != Kind::network) return std::nullopt;
  return base::Network::parse(name());
}

std::string Subject::key(std::string_view what) const {
  std::string key;
  key.reserve(text_.size() + what.size() + 3);
  return std::move(key.append("{").append(text_).append("}:").append(what));
}

}  // namespace mailmire::policy

#include "policy/subject.h"

#include "base/crypto.h"
#include "base/text.h"

namespace mailmire::policy {

Subject Subject::of(const base::Address& address) {
  return Subject("ip:" + base::Network::of_client(address).text());
}

Subject Subject::of_account(std::string_view name) {
  std::string safe;
  for (const char c : base::printable(base::lower(base::trim(name)))) {
    if (c == '{' || c == '}') {
      safe += "\\x" + base::to_hex({&c, 1});
    } else {
      safe += c;
    }
  }
  if (safe.size() > max_account_bytes) {
    const std::string digest = base::to_hex(base::sha256(safe));
    size_t kept = max_account_bytes - digest.size();
    while ((safe[kept] & 0xc0) == 0x80) --kept;  // not in the middle of a character
    safe.replace(kept, std::string::npos, digest);
  }
  return Subject("account:" + safe);
}

std::optional<Subject> Subject::parse(std::string_view text) {
  text = base::trim(text);
  if (base::starts_ignoring_case(text, "account:")) {
    text = base::trim(text.substr(8));
    return text.empty() ? std::nullopt : std::optional(of_account(text));
  }
  const bool must_be_address = base::starts_ignoring_case(text, "ip:");
  if (must_be_address) text.remove_prefix(3);
  const auto network = base::Network::parse(text);
  if (network && network->length() >= base::Network::of_client(network->first()).length()) {
    return of(network->first());
  }
  if (must_be_address || text.find('@') == std::string_view::npos) return std::nullopt;
  return of_account(text);
}

std::string Subject::key(std::string_view what) const {
  std::string key;
  key.reserve(text_.size() + what.size() + 3);
  return std::move(key.append("{").append(text_).append("}:").append(what));
}

}  // namespace mailmire::policy

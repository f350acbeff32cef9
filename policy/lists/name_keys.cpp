#include "policy/lists/name_keys.h"

#include <algorithm>
#include <array>
#include <optional>

#include "base/case_folding.h"
#include "base/text.h"
#include "policy/lists/rows.h"

namespace mailmire::policy::lists {
namespace {

constexpr size_t max_domain_bytes = 255;
constexpr size_t nowhere = std::string_view::npos;

// A label that is no valid IDN is left as it is, so that it cannot hide the domain above it.
std::string domain_of_peer(std::string_view domain) {
  if (auto ascii = base::ascii_domain(domain)) return std::move(*ascii);
  auto labels = base::split(domain.substr(0, domain.size() - (domain.back() == '.' ? 1 : 0)), '.');
  std::string tail;
  for (; !labels.empty() && tail.size() <= max_domain_bytes; labels.pop_back()) {
    tail.insert(0, "." + base::ascii_domain(labels.back()).value_or(std::string(labels.back())));
  }
  return labels.empty() ? tail.substr(1) : tail;
}

void add_domain_keys(std::vector<std::string>& keys, const std::string& domain) {
  if (domain.empty()) return;
  keys.push_back(domain);
  const size_t start = domain.size() - std::min(domain.size(), max_domain_bytes + 1);
  for (size_t dot = domain.find('.', start); dot != nowhere; dot = domain.find('.', dot + 1)) {
    keys.push_back(domain.substr(dot));
  }
}

// Laxer than base::is_host_name, since a deny list must be able to name what bots send.
bool has_name_syntax(std::string_view name) {
  const auto is_allowed = [](char c) {
    return (c >= 'a' && c <= 'z') || base::is_digit(c) || c == '-' || c == '_' || c == '.';
  };
  return !name.empty() && name.size() <= max_domain_bytes && name.front() != '.' &&
         name.back() != '.' && name.find("..") == nowhere &&
         std::all_of(name.begin(), name.end(), is_allowed);
}

bool is_address_literal(std::string_view name) {
  if (!name.starts_with('[') || !name.ends_with(']')) return false;
  name = name.substr(1, name.size() - 2);
  return base::Address::parse(name.substr(name.starts_with("ipv6:") ? 5 : 0)).has_value();
}

std::string domain_key(std::string_view domain, std::string_view pattern) {
  auto ascii = base::ascii_domain(domain);
  if (!ascii) refuse(pattern, "is not a valid internationalised domain name");
  if (has_name_syntax(*ascii) || is_address_literal(*ascii)) return std::move(*ascii);
  if (pattern.starts_with('/')) {
    refuse(pattern,
           "is not a name; only a postgrey list of clients may have regular expressions, and a "
           "file is written {file: PATH}");
  }
  if (pattern.find('*') != nowhere) refuse(pattern, "has a wildcard; subdomains are .example.org");
  if (base::Network::parse(pattern)) refuse(pattern, "is a network; it belongs in a clients list");
  refuse(pattern, "has no valid domain name");
}

// Removes the quotes and backslashes of a quoted local part, as Postfix does before a look-up.
std::string local_key(std::string_view local, std::string_view pattern) {
  if (local.size() < 2 || !local.starts_with('"') || !local.ends_with('"')) {
    if (local.find_first_of("@<>\"()[]\\:*") != nowhere || local.starts_with("/^")) {
      refuse(pattern,
             "is not an e-mail address, and lists have no wildcards or regular expressions");
    }
    return base::fold_case(local);
  }
  std::string plain;
  for (size_t at = 1; at + 1 < local.size(); ++at) plain += local[local[at] == '\\' ? ++at : at];
  return base::fold_case(plain);
}

// A word, which goes on through blanks between double quotes.
std::string_view take_quoted_word(std::string_view& text) {
  text = base::trim(text);
  size_t end = 0;
  for (bool quoted = false; end < text.size() && (quoted || !base::is_blank(text[end])); ++end) {
    if (text[end] == '"') quoted = !quoted;
    if (text[end] == '\\' && end + 1 < text.size()) ++end;
  }
  const std::string_view word = text.substr(0, end);
  text.remove_prefix(end);
  return word;
}

struct AddressParts {
  std::string user;  // with its "@"
  std::string domain;
};

AddressParts folded_parts(std::string_view address) {
  const size_t at = address.rfind('@');
  return {base::fold_case(address.substr(0, at)) + '@',
          at == nowhere ? "" : domain_of_peer(address.substr(at + 1))};
}

}  // namespace

std::string key_of_address(std::string_view address) {
  if (address.empty()) return "";
  const auto [user, domain] = folded_parts(address);
  return user + domain;
}

std::vector<std::string> keys_of_name(std::string_view name, NameList::Of kind) {
  std::vector<std::string> keys;
  keys.reserve(8);
  if (kind == NameList::Of::hosts) {
    add_domain_keys(keys, domain_of_peer(name));
    return keys;
  }
  if (name.empty()) return {""};
  const auto [user, domain] = folded_parts(name);
  const size_t plus = user.find('+', 1);
  const std::string untagged = plus == nowhere ? "" : user.substr(0, plus) + '@';
  keys.push_back(user + domain);
  if (!untagged.empty()) keys.push_back(untagged + domain);
  add_domain_keys(keys, domain);
  keys.push_back(user);
  if (!untagged.empty()) keys.push_back(untagged);
  return keys;
}

bool looks_like_domain(std::string_view word) {
  constexpr std::array<std::string_view, 16> file_endings{
      "txt", "csv",  "tsv",  "cidr", "json",  "list",   "lst", "conf",
      "dat", "hash", "save", "nft",  "ipset", "netset", "db",  "map"};
  if (word.ends_with('.')) word.remove_suffix(1);
  if (word.starts_with("*.")) word.remove_prefix(1);
  const size_t dot = word.rfind('.');
  const auto fits = [](char c) {
    return (base::lower(c) >= 'a' && base::lower(c) <= 'z') || base::is_digit(c) || c == '-' ||
           c == '_' || c == '.' || static_cast<uint8_t>(c) >= 0x80;
  };
  if (dot == nowhere || !std::all_of(word.begin(), word.end(), fits)) return false;
  const std::string_view last = word.substr(dot + 1);
  return last.size() >= 2 && !base::is_digit(last[0]) &&
         std::find(file_endings.begin(), file_endings.end(), last) == file_endings.end();
}

bool looks_like_mail_address(std::string_view word) {
  return word.find('@') != nowhere && word.find_first_of(" \t,;|") == nowhere;
}

std::string_view without_display_name(std::string_view text) {
  const size_t open = text.rfind('<');
  if (open == nowhere || !text.ends_with('>') || text.find('@') < open) return text;
  return text.find('@', open) == nowhere ? text : text.substr(open);
}

NamePattern take_name_pattern(std::string_view& text, NameList::Of kind) {
  const std::string_view pattern = take_quoted_word(text);
  const bool of_hosts = kind == NameList::Of::hosts;
  if (pattern.size() > base::max_unicode_name_bytes) refuse(pattern, "is too long for a name");
  if (!base::is_ascii(pattern) && !base::is_unicode_name(pattern)) {
    refuse(pattern, "is not UTF-8; save the file as UTF-8");
  }
  if (pattern.find_first_of(",;", pattern.rfind('"') + 1) != nowhere) {
    refuse(pattern, "has a comma or semicolon; put each entry on a line of its own");
  }

  std::string_view name = pattern;
  if (!of_hosts && name.starts_with('<') && name.ends_with('>')) {
    name = name.substr(1, name.size() - 2);
    if (name.empty()) return {};
  }
  if (name.starts_with("*@")) name.remove_prefix(1);
  const size_t at = name.rfind('@');
  std::string_view domain = name.substr(at + 1);
  if (at != nowhere && at > 0) {
    if (of_hosts) refuse(pattern, "is an e-mail address, but this list is of host names");
    return {local_key(name.substr(0, at), pattern) + '@' +
            (domain.empty() ? "" : domain_key(domain, pattern))};
  }
  if (domain.starts_with("*.")) domain.remove_prefix(1);
  if (domain.starts_with('.')) return {'.' + domain_key(domain.substr(1), pattern)};
  if (!of_hosts && base::Address::parse(domain)) {
    refuse(pattern, "is an IP address; it belongs in a clients list");
  }
  return {domain_key(domain, pattern), at == nowhere};
}

}  // namespace mailmire::policy::lists

#include "smtpd/wire/path.h"

#include <utility>

#include "base/text.h"
#include "smtpd/wire/command.h"

namespace mailmire::smtpd::wire {
namespace {

// Removes the text up to and including `close` from `rest`, and returns it unescaped.
std::string take_enclosed(std::string_view& rest, char close) {
  std::string text;
  size_t depth = 1;
  while (!rest.empty()) {
    const bool escaped = rest[0] == '\\' && rest.size() > 1;
    const char c = rest[escaped ? 1 : 0];
    rest.remove_prefix(escaped ? 2 : 1);
    if (!escaped && close == ')' && c == '(') ++depth;
    if (!escaped && c == close && --depth == 0) break;
    text += c;
  }
  return text;
}

// Postfix reads a path with its parser for RFC 822 headers, so all of that grammar is possible.
std::string read_address(std::string_view rest) {
  std::string address;
  bool separated = false;
  while (!rest.empty()) {
    const char c = rest[0];
    rest.remove_prefix(1);
    if (c == '>' && !address.empty()) break;
    if (c == '(') {
      take_enclosed(rest, ')');
    } else if (c == '<' || c == ':') {
      address.clear();  // that was a display name, a group's name or a source route
    } else if (c == ',' || c == ';' || c == '>') {
      separated = !address.empty();
    } else if (!base::is_blank(c)) {
      if (std::exchange(separated, false)) address += ',';
      if (c == '"') {
        address += take_enclosed(rest, '"');
      } else if (c == '[') {
        address += '[' + take_enclosed(rest, ']') + ']';
      } else if (c == '\\') {
        address += rest.substr(0, 1);
        rest.remove_prefix(rest.empty() ? 0 : 1);
      } else {
        address += c;
      }
    }
  }
  return address;
}

// Postfix's swap_bangpath and allow_percent_hack, both on by default.
std::string with_domain_last(const std::string& address) {
  if (address.find('@') != std::string::npos) return address;
  if (const size_t bang = address.find('!'); bang != std::string::npos) {
    return address.substr(bang + 1) + '@' + address.substr(0, bang);
  }
  if (const size_t percent = address.rfind('%'); percent != std::string::npos) {
    return address.substr(0, percent) + '@' + address.substr(percent + 1);
  }
  return address;
}

}  // namespace

std::string bare_address(std::string_view path) {
  if (path.size() >= 2 && path.starts_with('<') && path.ends_with('>')) {
    path = path.substr(1, path.size() - 2);
  }
  std::string address = with_domain_last(read_address(path));
  // A source route hidden in quotes.
  if (const size_t colon = address.find(':'); address.starts_with('@') &&
                                              colon != std::string::npos &&
                                              address.find('@', colon) != std::string::npos) {
    address.erase(0, colon + 1);
  }
  if (address.ends_with('.') && !address.ends_with("..") &&
      address.find('@') != std::string::npos) {
    address.pop_back();
  }
  return address;
}

std::optional<std::string> envelope_address(std::string_view arguments, std::string_view keyword) {
  if (!base::equal_ignoring_case(take_argument(arguments), keyword)) return std::nullopt;
  const std::string_view path = take_argument(arguments);
  if (path.empty()) return std::nullopt;
  return bare_address(path);
}

}  // namespace mailmire::smtpd::wire

#include "smtpd/wire/command.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.h"

namespace mailmire::smtpd::wire {
namespace {

constexpr std::array<std::pair<std::string_view, Verb>, 18> verbs{{
    {"MAIL", Verb::mail},
    {"RCPT", Verb::rcpt},
    {"DATA", Verb::data},
    {"EHLO", Verb::ehlo},
    {"HELO", Verb::helo},
    {"QUIT", Verb::quit},
    {"BDAT", Verb::bdat},
    {"RSET", Verb::rset},
    {"NOOP", Verb::noop},
    {"AUTH", Verb::auth},
    {"STARTTLS", Verb::starttls},
    {"VRFY", Verb::vrfy},
    {"ETRN", Verb::etrn},
    {"XCLIENT", Verb::handover},
    {"XFORWARD", Verb::handover},
    {"CONNECT", Verb::foreign},
    {"GET", Verb::foreign},
    {"POST", Verb::foreign},
}};

bool is_header_name(std::string_view word) {
  const std::string_view name = word.substr(0, word.find(':'));
  return name.size() < word.size() &&
         std::all_of(name.begin(), name.end(), [](char c) { return c > ' ' && c < 0x7f; });
}

Verb verb_of(std::string_view word) {
  if (word.empty()) return Verb::empty;
  for (const auto& [name, verb] : verbs) {
    if (base::equal_ignoring_case(word, name)) return verb;
  }
  const char first = base::lower(word[0]);
  return first < 'a' || first > 'z' || is_header_name(word) ? Verb::foreign : Verb::unknown;
}

}  // namespace

std::string clean_line(std::string_view line) {
  line = line.substr(0, line.find('\0'));
  while (line.ends_with('\r') || line.ends_with('\n')) line.remove_suffix(1);
  std::string clean;
  clean.reserve(line.size() + 2);
  clean += line;
  std::replace_if(
      clean.begin(), clean.end(), [](char c) { return c == '\r' || c == '\n'; }, ' ');
  clean += "\r\n";
  return clean;
}

Command::Command(std::string_view line) : line_(clean_line(line.substr(0, significant_bytes))) {
  std::string_view rest = line_;
  verb_ = verb_of(take_argument(rest));
  verb_end_ = rest.data() - line_.data();
  // Sites that use long tokens raise Postfix's limit for the sake of this one command.
  if (verb_ == Verb::auth) line_ = clean_line(line);
}

std::string_view Command::arguments() const {
  return base::trim(std::string_view(line_).substr(verb_end_));
}

std::string_view take_argument(std::string_view& text) {
  text = base::trim(text);
  size_t end = 0;
  size_t brackets = 0;
  bool quoted = false;
  while (end < text.size()) {
    const char c = text[end];
    const bool bare = !quoted && brackets == 0;
    if (bare && base::is_blank(c)) break;
    end += c == '\\' && end + 1 < text.size() ? 2 : 1;
    if (c == '"') quoted = !quoted;
    if (c == '<' && !quoted) ++brackets;
    if (c == '>' && !quoted && brackets > 0) --brackets;
    const std::string_view so_far = text.substr(0, end);
    if (c == ':' &&
        (base::equal_ignoring_case(so_far, "from:") || base::equal_ignoring_case(so_far, "to:"))) {
      break;
    }
  }
  const std::string_view argument = text.substr(0, end);
  text.remove_prefix(end);
  return argument;
}

std::string Chunk::line() const { return fmt::format("BDAT {}{}\r\n", size, last ? " LAST" : ""); }

std::optional<Chunk> parse_chunk(std::string_view arguments) {
  const auto size = base::parse_number<uint64_t>(take_argument(arguments));
  const std::string_view marker = base::trim(arguments);
  if (!size || *size > INT64_MAX) return std::nullopt;
  if (!marker.empty() && !base::equal_ignoring_case(marker, "LAST")) return std::nullopt;
  return Chunk{*size, !marker.empty()};
}

}  // namespace mailmire::smtpd::wire

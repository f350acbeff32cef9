#include "policy/lists/rows.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/address.h"
#include "base/error.h"
#include "base/text.h"
#include "policy/lists/actions.h"

namespace mailmire::policy::lists {
namespace {

bool starts_with_ip(std::string_view text) {
  text = base::trim(text);
  return base::Address::parse(text.substr(0, text.find_first_of(" \t/-,;"))).has_value();
}

// Entries that are joined by semicolons must draw an error, and not be lost as a comment.
bool is_another_entry(std::string_view after_semicolon) {
  const std::string_view field = base::trim(after_semicolon.substr(0, after_semicolon.find(';')));
  return starts_with_ip(field) || (field.find('@') != std::string_view::npos &&
                                   field.find_first_of(base::blanks) == std::string_view::npos);
}

// "#" may be part of an e-mail address. ";" and "//" count only at the start of a word.
std::string_view without_comment(std::string_view line) {
  for (size_t at = 0; at < line.size(); ++at) {
    if (line[at] != '#' && line[at] != ';' && line[at] != '/') continue;
    std::string_view rest = line.substr(at);
    const bool starts_word = at == 0 || base::is_blank(line[at - 1]);
    bool is_comment = starts_word && rest.starts_with("//");
    if (line[at] == '#') {
      is_comment = starts_word || base::take_word(rest).find('@') == std::string_view::npos;
    } else if (line[at] == ';') {
      is_comment = at == 0 || (starts_word && !is_another_entry(rest.substr(1)));
    }
    if (is_comment) return line.substr(0, at);
  }
  return line;
}

bool is_action(std::string_view text) { return parse_action(text).odds != ActionText::Odds::none; }

bool has_action(std::string_view row) {
  base::take_word(row);
  return is_action(row);
}

// To Postfix every indented line continues the one before, but people also indent plain entries.
// So a line continues a row only by bringing its action, or more of the action's text.
bool continues(std::string_view row, std::string_view line) {
  if (!has_action(row)) return is_action(line) && !is_action(row);
  return !has_action(line) && !starts_with_ip(line) && line != "endif" && !line.starts_with("if ");
}

}  // namespace

void for_each_row(std::string_view text, Continuation continuation,
                  const std::function<void(std::string_view row, size_t line)>& read) {
  std::string row;
  size_t row_line = 0;
  size_t row_indent = 0;
  std::string cleaned;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = take_line(text).substr(0, 2 * max_row_bytes);
    if (!base::is_ascii(line)) line = cleaned = with_plain_spaces(line);
    const size_t indent = line.find_first_not_of(base::blanks);
    line = base::trim(without_comment(base::trim(line)));
    if (line.empty() || is_comment_line(line)) continue;

    if (continuation == Continuation::yes && indent > row_indent && !row.empty() &&
        continues(row, line)) {
      if (row.size() <= max_row_bytes) row.append(" ").append(line);
      continue;
    }
    if (!row.empty()) read(row, row_line);
    row = line;
    row_line = number;
    row_indent = indent;
  }
  if (!row.empty()) read(row, row_line);
}

bool is_comment_line(std::string_view line) {
  return line.starts_with('#') || line.starts_with("//") || line.starts_with("```") ||
         line == "\x1a";
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return line;
}

std::string with_plain_spaces(std::string_view text) {
  std::string plain(text);
  for (const std::string_view odd : {"\u00a0", "\u202f", "\u2009", "\u3000", "\u200b", "\ufeff"}) {
    for (size_t at = 0; (at = plain.find(odd, at)) != std::string::npos;) {
      plain.replace(at, odd.size(), " ");
    }
  }
  return plain;
}

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::find(words.begin(), words.end(), word) != words.end();
}

bool is_number(std::string_view word) {
  if (word.starts_with('-') || word.starts_with('+')) word.remove_prefix(1);
  const auto all_digits = [](std::string_view part) {
    return !part.empty() && std::all_of(part.begin(), part.end(), base::is_digit);
  };
  const size_t point = word.find_first_of(".,");
  return all_digits(word.substr(0, point)) &&
         (point == std::string_view::npos || all_digits(word.substr(point + 1)));
}

void refuse(std::string_view text, std::string_view problem) {
  constexpr size_t most_shown = 80;
  throw base::InputError(fmt::format("\"{}{}\" {}", base::printable(text.substr(0, most_shown)),
                                     text.size() > most_shown ? "..." : "", problem));
}

void check_row_size(std::string_view row) {
  if (row.size() <= max_row_bytes) return;
  refuse(row, fmt::format("is longer than the limit of {} bytes", max_row_bytes));
}

}  // namespace mailmire::policy::lists

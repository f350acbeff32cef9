#include "policy/lists/rows.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/error.h"
#include "base/text.h"

namespace mailmire::policy::lists {
namespace {

// Spaces that come with text pasted from a web page, and the byte-order marks that are left in the
// middle when files are joined.
std::string with_plain_spaces(std::string_view line) {
  std::string plain(line);
  for (const std::string_view odd : {"\u00a0", "\u202f", "\u200b", "\ufeff"}) {
    for (size_t at = 0; (at = plain.find(odd, at)) != std::string::npos;) {
      plain.replace(at, odd.size(), " ");
    }
  }
  return plain;
}

// "#" may be part of a mail address. ";" counts only at the start of a word, so that entries
// joined by semicolons draw an error and are not lost as a comment.
std::string_view without_comment(std::string_view line) {
  for (size_t at = 0; at < line.size(); ++at) {
    if (line[at] != '#' && line[at] != ';') continue;
    std::string_view rest = line.substr(at);
    const bool starts_word = at == 0 || base::is_blank(line[at - 1]);
    if (starts_word ||
        (line[at] == '#' && base::take_word(rest).find('@') == std::string_view::npos)) {
      return line.substr(0, at);
    }
  }
  return line;
}

bool is_action(std::string_view text) {
  const RowAction action = parse_row_action(text);
  return action != RowAction::absent && action != RowAction::unknown;
}

bool has_action(std::string_view row) {
  base::take_word(row);
  return is_action(row);
}

// To Postfix every indented line continues the one before, but people also indent plain entries.
// So a line continues a row only by bringing its action, or more of the action's text.
bool continues(std::string_view row, std::string_view line) {
  return has_action(row) ? !has_action(line) && line != "endif" : is_action(line);
}

bool all_digits(std::string_view text) {
  return std::all_of(text.begin(), text.end(), base::is_digit);
}

}  // namespace

RowAction parse_row_action(std::string_view text) {
  using namespace std::string_view_literals;
  constexpr std::array undecided{"dunno"sv,    "hold"sv,  "warn"sv,           "info"sv,
                                 "prepend"sv,  "bcc"sv,   "filter"sv,         "defer_if_permit"sv,
                                 "redirect"sv, "sleep"sv, "warn_if_reject"sv, "defer_if_reject"sv};
  const std::string_view first = base::take_word(text);
  if (first.empty()) return RowAction::absent;
  const std::string word = base::lower(first.substr(0, first.find(',')));
  if (all_digits(first)) {
    if (base::trim(text).empty()) return RowAction::accept;  // as access(5) has it, even for "550"
    if (word.size() == 3 && (word[0] == '4' || word[0] == '5')) return RowAction::reject;
  }
  if (word == "ok" || word == "permit" || word == "relay") return RowAction::accept;
  if (word == "reject" || word == "defer" || word == "discard") return RowAction::reject;
  const bool is_restriction =
      word.starts_with("permit_") || word.starts_with("reject_") || word.starts_with("check_");
  if (is_restriction || std::find(undecided.begin(), undecided.end(), word) != undecided.end()) {
    return RowAction::neither;
  }
  return RowAction::unknown;
}

void for_each_row(std::string_view text, const std::string& file,
                  const std::function<void(std::string_view row, size_t line)>& read) {
  std::string row;
  size_t row_line = 0;
  size_t row_indent = 0;
  const auto finish_row = [&] {
    try {
      if (row.size() > max_row_bytes) {
        refuse(row, fmt::format("is longer than the limit of {} bytes", max_row_bytes));
      }
      if (!row.empty()) read(row, row_line);
    } catch (const base::InputError& error) {
      throw base::InputError(fmt::format("{}:{}: {}", file, row_line, error.what()));
    }
  };

  std::string cleaned;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    line = line.substr(0, 2 * max_row_bytes);  // the rest is a comment, or the row is refused
    const bool is_ascii = std::all_of(line.begin(), line.end(), [](uint8_t c) { return c < 0x80; });
    if (!is_ascii) line = cleaned = with_plain_spaces(line);
    const size_t indent = line.find_first_not_of(base::blanks);
    line = base::trim(without_comment(line));
    if (line.empty() || line == "\x1a") continue;  // the second is DOS's end-of-file mark

    if (indent > row_indent && !row.empty() && continues(row, line)) {
      row.append(" ").append(line);
      continue;
    }
    finish_row();
    row = line;
    row_line = number;
    row_indent = indent;
  }
  finish_row();
}

void refuse(std::string_view text, std::string_view problem) {
  constexpr size_t most_shown = 80;
  throw base::InputError(fmt::format("\"{}{}\" {}", base::printable(text.substr(0, most_shown)),
                                     text.size() > most_shown ? "..." : "", problem));
}

}  // namespace mailmire::policy::lists

#include "policy/lists/reader.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.h"
#include "base/text.h"
#include "policy/lists/client_pattern.h"
#include "policy/lists/name_keys.h"
#include "policy/lists/name_table.h"
#include "policy/lists/rows.h"

namespace mailmire::policy::lists {
namespace {

constexpr std::string_view not_an_action =
    "is not an action that lists know, such as OK, REJECT or DUNNO; start a comment with #";

// Sorts a file's rows into entries and exceptions, and notices a file that adds nothing.
class Membership {
 public:
  explicit Membership(Side side) : side_(side) {}

  bool admits(RowAction action) {
    const bool member = action == RowAction::absent ||
                        action == (side_ == Side::allow ? RowAction::accept : RowAction::reject);
    (member ? has_members_ : has_exceptions_) = true;
    return member;
  }

  bool has_exceptions() const { return has_exceptions_; }

  void warn(const std::string& file, std::vector<std::string>& warnings) const {
    if (has_members_) return;
    if (!has_exceptions_) return warnings.push_back(file + ": the file has no entries");
    warnings.push_back(fmt::format("{}: no row says {}, so the file adds nothing to this list",
                                   file, side_ == Side::allow ? "OK" : "REJECT"));
  }

 private:
  Side side_;
  bool has_members_ = false;
  bool has_exceptions_ = false;
};

template <typename Read>
void read_entry(const Source& entry, Read read) {
  try {
    read(std::string_view(entry.text));
  } catch (const base::InputError& error) {
    throw base::InputError(fmt::format("{}: {}", entry.place, error.what()));
  }
}

void expect_end(std::string_view rest) {
  if (!base::trim(rest).empty()) {
    refuse(base::trim(rest), "follows the entry; give each entry as an item of its own");
  }
}

bool looks_like_a_client(std::string_view text) {
  const std::string_view word = base::take_word(text);
  return base::Address::parse(word.substr(0, word.find_first_of("/-,;"))).has_value();
}

// One file of client addresses.
class ClientFile {
 public:
  ClientFile(const Source& file, Side side) : file_(file), membership_(side) {
    for_each_row(file.text, file.place,
                 [this](std::string_view row, size_t line) { read_row(row, line); });
    if (!conditions_.empty()) fail(conditions_.back().line, "this \"if\" has no \"endif\"");
    // spamd ignores text after an address. In a table, such text is a mistyped action.
    if (has_actions_ && remark_line_ != 0) {
      fail(remark_line_, fmt::format("\"{}\" {}", base::printable(remark_), not_an_action));
    }
  }

  void add_to(Ranges& members, std::vector<std::string>& warnings) {
    membership_.warn(file_.place, warnings);
    if (!membership_.has_exceptions()) {
      for (const Claim& claim : claims_) members.push_back(claim.range);
      return;
    }
    // An access table is searched from the whole address to ever shorter prefixes.
    if (has_prefixes_ && !has_networks_) {
      std::stable_sort(claims_.begin(), claims_.end(), [](const Claim& a, const Claim& b) {
        return a.range.last - a.range.first < b.range.last - b.range.first;
      });
    }
    const Ranges resolved = resolve_first_match(claims_);
    members.insert(members.end(), resolved.begin(), resolved.end());
  }

 private:
  struct Condition {
    Ranges scope;
    size_t line;
  };

  void read_row(std::string_view row, size_t line) {
    constexpr size_t max_depth = 16;
    std::string_view rest = row;
    const std::string_view word = base::take_word(rest);
    if (base::equal_ignoring_case(word, "endif")) {
      if (conditions_.empty()) refuse(word, "has no \"if\" before it");
      expect_end(rest);
      conditions_.pop_back();
    } else if (base::equal_ignoring_case(word, "if") || base::starts_ignoring_case(word, "if!")) {
      if (conditions_.size() == max_depth) refuse(row, "is nested more than 16 deep");
      rest = row.substr(2);
      conditions_.push_back({take_ranges(rest), line});
      expect_end(rest);
    } else {
      read_claim(row, line);
    }
  }

  void read_claim(std::string_view row, size_t line) {
    std::string_view rest = row;
    const Ranges ranges = take_ranges(rest);
    RowAction action = parse_row_action(rest);
    if (action == RowAction::unknown) {
      note_remark(base::trim(rest), line);
      action = RowAction::absent;
    }
    if (action == RowAction::absent && row.starts_with('!')) {
      refuse(row, "needs an action; to leave addresses out, put \"ADDRESS DUNNO\" first");
    }
    has_actions_ = has_actions_ || action != RowAction::absent;
    const bool member = membership_.admits(action);
    for (const Range& range : ranges) claims_.push_back({range, member});
  }

  // What the pattern at the start of `text` matches, within the open conditions.
  Ranges take_ranges(std::string_view& text) {
    bool negated = false;
    for (text = base::trim(text); text.starts_with('!'); text = base::trim(text.substr(1))) {
      negated = !negated;
    }
    const ClientPattern pattern = take_pattern(text);
    Ranges ranges = negated ? pattern.not_matched() : pattern.matched();
    return conditions_.empty() ? ranges : intersection(ranges, conditions_.back().scope);
  }

  // "192.0.2" is a network only before an action. Anywhere else it is an address cut short.
  ClientPattern take_pattern(std::string_view& text) {
    std::string_view rest = text;
    const auto prefix = parse_address_prefix(base::take_word(rest));
    const RowAction action = prefix ? parse_row_action(rest) : RowAction::absent;
    if (prefix && action != RowAction::absent && action != RowAction::unknown) {
      has_prefixes_ = true;
      text = rest;
      return *prefix;
    }
    const ClientPattern pattern = take_client_pattern(text);
    has_networks_ = has_networks_ || pattern.range.first != pattern.range.last;
    return pattern;
  }

  void note_remark(std::string_view remark, size_t line) {
    if (looks_like_a_client(remark)) {
      refuse(remark, "follows another entry; put each on a line of its own");
    }
    const std::string_view word = base::take_word(remark);
    const auto is_capital = [](char c) { return c >= 'A' && c <= 'Z'; };
    if (word.size() > 3 && std::all_of(word.begin(), word.end(), is_capital)) {
      refuse(word, not_an_action);
    }
    if (remark_line_ != 0) return;
    remark_ = word;
    remark_line_ = line;
  }

  [[noreturn]] void fail(size_t line, std::string_view problem) const {
    throw base::InputError(fmt::format("{}:{}: {}", file_.place, line, problem));
  }

  const Source& file_;
  Membership membership_;
  std::vector<Claim> claims_;
  std::vector<Condition> conditions_;
  bool has_actions_ = false;
  bool has_prefixes_ = false;
  bool has_networks_ = false;
  std::string remark_;  // the first one
  size_t remark_line_ = 0;
};

void add_name(NameTable& table, const NamePattern& pattern, std::string_view networks) {
  if (base::trim(networks).empty()) return table.add(pattern.key, true);
  while (!base::trim(networks).empty()) {
    std::string_view rest = networks;
    const std::string_view word = base::take_word(rest);
    if (!base::is_digit(word[0]) && word.find_first_of(":[") == std::string_view::npos) {
      refuse(word,
             "follows a name, where only a network or, in a file, an action such as OK may; put "
             "each name on a line of its own, and start a comment with #");
    }
    table.bind(pattern.key, take_client_pattern(networks).matched());
  }
}

NameTable read_name_file(const Source& file, Side side, NameList::Of kind,
                         std::vector<std::string>& warnings) {
  NameTable table;
  Membership membership(side);
  for_each_row(file.text, file.place, [&](std::string_view row, size_t /*line*/) {
    const NamePattern pattern = take_name_pattern(row, kind);
    const RowAction action = parse_row_action(row);
    if (action == RowAction::absent || action == RowAction::unknown) {
      membership.admits(RowAction::absent);
      return add_name(table, pattern, row);
    }
    const bool member = membership.admits(action);
    table.add(pattern.key, member);
    // Postfix's default: parent_domain_matches_subdomains includes smtpd_access_maps.
    if (pattern.is_bare_domain) table.add('.' + pattern.key, member);
  });
  membership.warn(file.place, warnings);
  return table;
}

}  // namespace

ClientList read_clients(const Sources& sources, Side side, std::vector<std::string>& warnings) {
  Ranges members;
  for (const Source& source : sources) {
    if (source.kind == Source::Kind::file) {
      ClientFile(source, side).add_to(members, warnings);
      continue;
    }
    read_entry(source, [&](std::string_view text) {
      for (const Range& range : take_client_pattern(text).matched()) members.push_back(range);
      expect_end(text);
    });
  }
  if (members.empty()) return {};
  return ClientList(std::make_shared<AddressSet>(std::move(members)));
}

NameList read_names(const Sources& sources, Side side, NameList::Of kind,
                    std::vector<std::string>& warnings) {
  NameList::Tables tables(1);  // the first has the single entries
  for (const Source& source : sources) {
    if (source.kind == Source::Kind::file) {
      tables.push_back(read_name_file(source, side, kind, warnings));
      continue;
    }
    read_entry(source, [&](std::string_view text) {
      const NamePattern pattern = take_name_pattern(text, kind);
      add_name(tables.front(), pattern, text);
    });
  }
  std::erase_if(tables, [](const NameTable& table) { return table.empty(); });
  for (NameTable& table : tables) table.finish();
  return {kind, std::make_shared<NameList::Tables>(std::move(tables))};
}

}  // namespace mailmire::policy::lists

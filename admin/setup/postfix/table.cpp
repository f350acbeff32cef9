#include "admin/setup/postfix/table.h"

#include <algorithm>
#include <array>

#include "admin/setup/postfix/postfix.h"
#include "admin/setup/program.h"
#include "base/error.h"
#include "base/file.h"
#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

bool is_indexed_type(std::string_view type) {
  constexpr std::array<std::string_view, 5> types{"hash", "btree", "lmdb", "cdb", "dbm"};
  return std::find(types.begin(), types.end(), type) != types.end();
}

Table::Rows rows_of_text(std::string_view text) {
  Table::Rows rows;
  for (const std::string& line : logical_lines(text)) {
    std::string_view rest = line;
    const std::string_view key = base::take_word(rest);
    rows.push_back({std::string(key), std::string(base::trim(rest))});
  }
  return rows;
}

// "{ key=value, { key = value } }"
Table::Rows rows_of_inline_table(std::string_view text) {
  Table::Rows rows;
  for (const std::string& item : list_items(without_braces(text))) {
    const std::string_view pair = without_braces(item);
    const size_t equals = std::min(pair.find('='), pair.size());
    rows.push_back({std::string(base::trim(pair.substr(0, equals))),
                    std::string(base::trim(pair.substr(std::min(equals + 1, pair.size()))))});
  }
  return rows;
}

}  // namespace

Table::Table(std::string_view text) {
  constexpr std::string_view shared = "proxy:";
  if (text.starts_with(shared)) text.remove_prefix(shared.size());
  const size_t colon = text.find(':');
  type_ = text.substr(0, colon);
  if (colon != std::string_view::npos) name_ = text.substr(colon + 1);
}

std::string Table::source_file() const {
  const bool has_one = is_indexed_type(type_) || type_ == "cidr" || type_ == "texthash" ||
                       type_ == "regexp" || type_ == "pcre";
  return has_one && name_.starts_with('/') ? name_ : "";
}

std::optional<std::string> Table::fixed_answer() const {
  if (type_ != "static") return std::nullopt;
  return std::string(without_braces(name_));
}

std::optional<Table::Rows> Table::source_rows() const {
  if (type_ == "inline") return rows_of_inline_table(name_);
  if (type_ == "cidr" && name_.starts_with('{')) {
    std::string lines;
    for (const std::string& rule : list_items(without_braces(name_))) {
      lines.append(without_braces(rule)) += '\n';
    }
    return rows_of_text(lines);
  }
  if (source_file().empty()) return std::nullopt;
  try {
    return rows_of_text(base::read_text_file(source_file(), 64 << 20));
  } catch (const base::InputError&) {
    return std::nullopt;
  }
}

std::optional<Table::Rows> Table::rows() const {
  auto written = source_rows();
  if (written || !is_indexed_type(type_)) return written;
  const Outcome listed = try_program({"postmap", "-s", text()});
  return listed.succeeded ? std::optional(rows_of_text(listed.output)) : std::nullopt;
}

std::vector<std::string> logical_lines(std::string_view text) {
  std::vector<std::string> lines;
  for (const std::string_view line : base::split(text, '\n')) {
    const std::string_view content = base::trim(line);
    if (content.empty() || content.starts_with('#')) continue;
    if (base::is_blank(line.front()) && !lines.empty()) {
      lines.back().append(" ").append(content);
    } else {
      lines.emplace_back(content);
    }
  }
  return lines;
}

}  // namespace mailmire::admin::setup

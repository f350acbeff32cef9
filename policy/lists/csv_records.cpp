#include "policy/lists/csv_records.h"

#include <algorithm>

#include "base/text.h"
#include "policy/lists/rows.h"

namespace mailmire::policy::lists {
namespace {

// `text` starts after the opening quote. False if the quote is not closed.
bool take_quoted(std::string_view& text, std::string& cell) {
  for (size_t quote; (quote = text.find('"')) != std::string_view::npos;) {
    cell += text.substr(0, quote);
    text.remove_prefix(quote + 1);
    if (!text.starts_with('"')) return true;
    cell += '"';
    text.remove_prefix(1);
  }
  return false;
}

void skip_spaces(std::string_view& text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
}

}  // namespace

// Leaves `text` at the record's line end.
bool CsvRecords::take_cells(std::string_view& text, std::vector<std::string>& cells) const {
  const auto ends_cell = [this](char c) { return c == separator_ || c == '\n'; };
  for (;;) {
    std::string cell;
    skip_spaces(text);
    if (text.starts_with('"')) {
      text.remove_prefix(1);
      if (!take_quoted(text, cell)) return false;
      skip_spaces(text);
      if (!text.empty() && !ends_cell(text[0])) return false;
    } else {
      cell = text.substr(0, std::find_if(text.begin(), text.end(), ends_cell) - text.begin());
      text.remove_prefix(cell.size());
    }
    cells.emplace_back(base::trim(base::is_ascii(cell) ? cell : with_plain_spaces(cell)));
    if (!text.starts_with(separator_)) return true;
    text.remove_prefix(1);
  }
}

bool CsvRecords::next(CsvRecord& record) {
  while (!text_.empty()) {
    std::string_view after_line = text_;
    record.line = line_++;
    record.first_line = base::trim(take_line(after_line));
    record.cells.clear();
    if (is_comment_line(record.first_line)) {
      text_ = after_line;
      continue;
    }
    const std::string_view window = text_.substr(0, max_row_bytes + 1);
    std::string_view rest = window;
    record.is_broken =
        !take_cells(rest, record.cells) || (rest.empty() && window.size() > max_row_bytes);
    if (record.is_broken) {
      text_ = after_line;
      return true;
    }
    const std::string_view taken = window.substr(0, window.size() - rest.size());
    line_ += std::count(taken.begin(), taken.end(), '\n');
    text_.remove_prefix(std::min(taken.size() + 1, text_.size()));
    const auto is_filled = [](const std::string& cell) { return !cell.empty(); };
    if (std::any_of(record.cells.begin(), record.cells.end(), is_filled)) return true;
  }
  return false;
}

}  // namespace mailmire::policy::lists

#include "admin/history/csv.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "admin/daemon/history_record.h"
#include "admin/history/text.h"
#include "base/text.h"

namespace mailmire::admin::history {
namespace {

bool begins_a_formula(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \""), text.size()));
  // The last four are the full-width forms, which some spreadsheets take as well.
  constexpr std::array<std::string_view, 8> signs{"=",      "+",      "-",      "@",
                                                  "\uff1d", "\uff0b", "\uff0d", "\uff20"};
  return std::any_of(signs.begin(), signs.end(),
                     [&](std::string_view sign) { return text.starts_with(sign); });
}

// The queue id 12E45 would be shown as 1.2E+46, and 0123 as 123.
bool resembles_a_number(std::string_view text) {
  return !text.empty() && base::is_digit(text[0]) &&
         text.find_first_not_of("0123456789Ee") == std::string_view::npos;
}

// An apostrophe marks what follows as text. Where lists are separated by semicolons, a spreadsheet
// starts a new cell after each, so those places need the mark too.
std::string text_cell(std::string_view text) {
  std::string cell = resembles_a_number(text) ? "\"'" : "\"";
  for (size_t i = 0; i < text.size(); ++i) {
    if ((i == 0 || text[i - 1] == ';') && begins_a_formula(text.substr(i))) cell += '\'';
    cell.append(text[i] == '"' ? 2 : 1, text[i]);
  }
  return cell + '"';
}

std::string list_cell(const std::vector<std::string>& items) {
  return text_cell(fmt::to_string(fmt::join(items, " ")));
}

}  // namespace

std::string to_csv(const std::vector<Record>& records, base::Time now) {
  std::string csv =
      "time,client,name,helo,senders,recipients,spf,verdict,rule,enforced,reasons,held_seconds,"
      "messages,queue_ids,node\r\n";
  for (const Record& record : records) {
    const std::vector<std::string> cells{
        base::format_time(record.time),
        text_cell(record.client.text()),
        text_cell(record.name),
        text_cell(record.helo),
        list_cell(record.senders),
        list_cell(record.recipients),
        text_cell(record.spf),
        std::string(policy::name(daemon::to_action(record.verdict))),
        text_cell(record.rule),
        record.observed ? "no" : "yes",
        text_cell(policy::summarize(reasons_of(record))),
        std::to_string(time_held(record, now) / 1s),
        std::to_string(record.messages),
        list_cell(record.queue_ids),
        text_cell(record.node)};
    csv += fmt::format("{}\r\n", fmt::join(cells, ","));
  }
  // Without the byte order mark, Excel does not read it as UTF-8.
  return base::is_ascii(csv) ? csv : "\ufeff" + csv;
}

}  // namespace mailmire::admin::history

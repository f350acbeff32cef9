#include "admin/setup/marked_text.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/crypto.h"
#include "base/error.h"
#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

constexpr std::string_view retired_mark = "#before-mailmire# ";
constexpr std::string_view begin_mark = "# BEGIN mailmire setup";
constexpr std::string_view end_mark = "# END mailmire setup";

std::vector<std::string_view> lines_of(std::string_view text) {
  auto lines = base::split(text, '\n');
  if (!lines.empty() && lines.back().empty()) lines.pop_back();
  return lines;
}

std::string end_line(std::string_view block) {
  return fmt::format("{} {}", end_mark, base::to_hex(base::sha256(block)).substr(0, 8));
}

}  // namespace

std::string mark_up(std::string_view text, const std::function<bool(std::string_view)>& retire,
                    std::string_view block) {
  std::string marked;
  bool retiring = false;
  for (const std::string_view line : lines_of(text)) {
    const std::string_view content = base::trim(line);
    const bool counts = !content.empty() && !content.starts_with('#');
    // YAML lets a list's items stand at the margin of their key.
    if (counts && !base::is_blank(line.front()) && !line.starts_with("- ")) retiring = retire(line);
    marked += fmt::format("{}{}\n", counts && retiring ? retired_mark : "", line);
  }
  return fmt::format("{}{}; \"mailmire setup --undo\" takes this out again\n{}{}\n", marked,
                     begin_mark, block, end_line(block));
}

bool is_marked(std::string_view text) {
  const auto lines = lines_of(text);
  return std::any_of(lines.begin(), lines.end(), [](std::string_view line) {
    return line.starts_with(begin_mark) || line.starts_with(retired_mark);
  });
}

Unmarked unmark(std::string_view text, const std::string& path) {
  Unmarked result;
  bool inside = false;
  int begun = 0;
  int ended = 0;
  for (std::string_view line : lines_of(text)) {
    if (line.starts_with(begin_mark)) {
      inside = true;
      ++begun;
    } else if (line.starts_with(end_mark)) {
      inside = false;
      ++ended;
      result.block_was_edited = line != end_line(result.block);
    } else {
      if (line.starts_with(retired_mark)) line.remove_prefix(retired_mark.size());
      (inside ? result.block : result.text).append(line) += '\n';
    }
  }
  if (inside || begun != 1 || ended != 1) {
    throw base::InputError(
        fmt::format("{}: expected one \"{}\" line and then one \"{}\" line; mend them, or copy the "
                    "backup beside it back",
                    path, begin_mark, end_mark));
  }
  return result;
}

std::string show_marks(std::string_view text) {
  std::string shown;
  bool inside = false;
  for (const std::string_view line : lines_of(text)) {
    if (line.starts_with(end_mark)) inside = false;
    if (inside) shown += fmt::format("  + {}\n", line);
    if (line.starts_with(retired_mark)) {
      shown += fmt::format("  - {}\n", line.substr(retired_mark.size()));
    }
    if (line.starts_with(begin_mark)) inside = true;
  }
  return shown;
}

}  // namespace mailmire::admin::setup

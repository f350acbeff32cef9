// The lines of a list file, whichever program it was written for: comments, Postfix's continued
// lines, and Postfix's actions.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace mailmire::policy::lists {

// What the text after a pattern says of it.
enum class RowAction {
  absent,
  accept,   // OK, permit
  reject,   // REJECT, DEFER, DISCARD, "550 text"
  neither,  // DUNNO, HOLD and the like: the search ends there, with no decision
  unknown,
};
RowAction parse_row_action(std::string_view text);

constexpr size_t max_row_bytes = 4096;

// Calls `read` with each row, trimmed and without its comment, and the number of its first line.
// An InputError from `read` is thrown on with "file:line: " before it.
void for_each_row(std::string_view text, const std::string& file,
                  const std::function<void(std::string_view row, size_t line)>& read);

// Throws InputError with the message `"text" problem`.
[[noreturn]] void refuse(std::string_view text, std::string_view problem);

}  // namespace mailmire::policy::lists

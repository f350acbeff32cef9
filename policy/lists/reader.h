// Makes lists from the operator's text: single entries, plain lists, Postfix cidr and access
// tables, and spamd and Spamhaus DROP files. docs/lists.md has the formats.
//
// A list is the union of its entries and files. Text that cannot be understood is never skipped:
// it is an InputError that names the place and the cause.
#pragma once

#include <string>
#include <vector>

#include "policy/lists/lists.h"

namespace mailmire::policy::lists {

constexpr size_t max_file_bytes = 256 << 20;

// Which rows of a table belong to the list: those that accept, or those that reject.
enum class Side { allow, deny };

struct Source {
  enum class Kind { entry, file };

  Kind kind;
  std::string place;  // for messages: where the entry stands, or the file's path
  std::string text;   // UTF-8 with LF line ends
};
using Sources = std::vector<Source>;

// What is valid but probably not meant goes to `warnings`.
ClientList read_clients(const Sources& sources, Side side, std::vector<std::string>& warnings);
NameList read_names(const Sources& sources, Side side, NameList::Of kind,
                    std::vector<std::string>& warnings);

}  // namespace mailmire::policy::lists

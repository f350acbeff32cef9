// Edits that can be taken back without losing what else has changed in the file since.
//
// An edit comments entries out with a mark, and adds one marked block at the end. It suits any file
// whose comments begin with #, and whose entries continue on indented lines.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace mailmire::admin::setup {

// `retire` is asked about each entry, given its first line.
std::string mark_up(std::string_view text, const std::function<bool(std::string_view)>& retire,
                    std::string_view block);

bool is_marked(std::string_view text);

struct Unmarked {
  std::string text;
  std::string block;
  bool block_was_edited = false;
};

// Throws InputError, naming `path`, if the block has lost its first or last line.
Unmarked unmark(std::string_view text, const std::string& path);

// The marked lines alone, with - and + as in a diff.
std::string show_marks(std::string_view text);

}  // namespace mailmire::admin::setup

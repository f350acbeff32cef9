// A Postfix lookup table, written "type:name", as far as its rows can be listed.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace mailmire::admin::setup {

class Table {
 public:
  struct Row {
    std::string key;
    std::string value;
  };
  using Rows = std::vector<Row>;

  explicit Table(std::string_view text);

  std::string text() const { return type_ + ":" + name_; }
  const std::string& type() const { return type_; }
  // The text file that it is read or built from. Empty if it has none, as with a database.
  std::string source_file() const;

  // What a "static:" table answers for every key. Nothing for any other type.
  std::optional<std::string> fixed_answer() const;

  // As the operator wrote them. Nothing if there is no such text to read.
  std::optional<Rows> source_rows() const;
  // The same, or else those of an indexed file whose source is gone.
  std::optional<Rows> rows() const;

 private:
  std::string type_;
  std::string name_;
};

// Without comments, and with each indented line joined to the line before it.
std::vector<std::string> logical_lines(std::string_view text);

}  // namespace mailmire::admin::setup

// Reads all of a subject's rows at the first question about it. A session asks for a dozen of its
// client's keys, most of them absent, and this makes them one search of the file. Not thread-safe.
#pragma once

#include <unordered_map>

#include "store/sqlite/database.h"

namespace mailmire::store {

// Make a new one when the file changes.
class SubjectCache final : public RowSource {
 public:
  explicit SubjectCache(Database& file) : file_(file) {}

  std::optional<Row> get(std::string_view key, std::string_view field) override;
  std::map<std::string, std::string> items(std::string_view key) override;
  Page heads(const std::string& from, size_t limit) override { return file_.heads(from, limit); }
  // Whether get() and items() can answer for this key without the file.
  bool holds(std::string_view key) const;

 private:
  // Lets a view find a string.
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  // Null if the key's subject has too much to hold. A key with no subject is a group by itself.
  const std::vector<NamedRow>* rows_around(std::string_view key);

  Database& file_;
  std::unordered_map<std::string, std::optional<std::vector<NamedRow>>, Hash, std::equal_to<>>
      subjects_;
  const decltype(subjects_)::value_type* last_ = nullptr;
};

}  // namespace mailmire::store

#include "store/sqlite/subject_cache.h"

namespace mailmire::store {
namespace {

constexpr size_t max_cached_subjects = 512;
constexpr size_t max_subject_bytes = 2048;

std::string_view group_of(std::string_view key) {
  const size_t close = key.find('}');
  return close == std::string_view::npos ? key : key.substr(0, close + 1);
}

}  // namespace

bool SubjectCache::holds(std::string_view key) const {
  const std::string_view group = group_of(key);
  if (last_ != nullptr && last_->first == group) return last_->second.has_value();
  const auto found = subjects_.find(group);
  return found != subjects_.end() && found->second;
}

const std::vector<NamedRow>* SubjectCache::rows_around(std::string_view key) {
  const std::string_view group = group_of(key);
  if (group.empty() || group.back() == '\xff') return nullptr;
  if (last_ == nullptr || last_->first != group) {
    last_ = nullptr;
    auto at = subjects_.find(group);
    if (at == subjects_.end()) {
      if (subjects_.size() == max_cached_subjects) subjects_.clear();
      at = subjects_.emplace(group, file_.rows_under(group, max_subject_bytes)).first;
    }
    last_ = &*at;
  }
  return last_->second ? &*last_->second : nullptr;
}

std::optional<Row> SubjectCache::get(std::string_view key, std::string_view field) {
  const std::vector<NamedRow>* rows = rows_around(key);
  if (rows == nullptr) return file_.get(key, field);
  for (const NamedRow& named : *rows) {
    if (named.key == key && named.field == field) return named.row;
  }
  return std::nullopt;
}

std::map<std::string, std::string> SubjectCache::items(std::string_view key) {
  const std::vector<NamedRow>* rows = rows_around(key);
  if (rows == nullptr) return file_.items(key);
  std::map<std::string, std::string> found;
  for (const NamedRow& named : *rows) {
    if (named.key == key && !named.field.empty()) found[named.field] = named.row.value;
  }
  return found;
}

}  // namespace mailmire::store

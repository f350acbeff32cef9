#include "store/batch.h"

#include <algorithm>

namespace mailmire::store {

using Kind = Operation::Kind;

constexpr size_t usual_operations = 5;  // in a question about a client

std::string_view subject_of(std::string_view key) {
  // Wherever it stands in the key, as for Redis's hash tags.
  const size_t open = key.find('{');
  const size_t close = key.find('}', open);
  return close == std::string_view::npos ? std::string_view() : key.substr(open, close - open + 1);
}

bool Operation::covers(const Operation& later) const {
  const std::string_view subject = subject_of(key);
  return subject.empty() || subject == subject_of(later.key);
}

bool Operation::writes() const {
  return kind != Kind::get && kind != Kind::count && kind != Kind::map_get &&
         kind != Kind::map_all && kind != Kind::tail && kind != Kind::after && kind != Kind::scan &&
         kind != Kind::dump;
}

bool Batch::writes() const {
  return std::any_of(operations_.begin(), operations_.end(),
                     [](const Operation& operation) { return operation.writes(); });
}

Slot Batch::add(Operation operation) {
  if (operations_.empty()) operations_.reserve(usual_operations);
  operations_.push_back(std::move(operation));
  return operations_.size() - 1;
}

// An operation is dear to move, so the reads that every session makes are built in place.
Slot Batch::add_read(Kind kind, std::string&& key) {
  if (operations_.empty()) operations_.reserve(usual_operations);
  Operation& operation = operations_.emplace_back();
  operation.kind = kind;
  operation.key = std::move(key);
  return operations_.size() - 1;
}

Slot Batch::optional(Slot slot) {
  operations_.at(slot).optional = true;
  return slot;
}

Slot Batch::get(std::string key) { return add_read(Kind::get, std::move(key)); }

Slot Batch::put(std::string key, std::string value, Lifetime lifetime) {
  return add(
      {.kind = Kind::put, .key = std::move(key), .value = std::move(value), .lifetime = lifetime});
}

Slot Batch::swap(std::string key, std::optional<std::string> expected, std::string value,
                 Lifetime lifetime) {
  return add({.kind = Kind::swap,
              .key = std::move(key),
              .value = std::move(value),
              .expected = std::move(expected),
              .lifetime = lifetime});
}

Slot Batch::swap_or_stop(std::string key, std::optional<std::string> expected, std::string value,
                         Lifetime lifetime) {
  const Slot slot = swap(std::move(key), std::move(expected), std::move(value), lifetime);
  operations_[slot].guards = true;
  return slot;
}

Slot Batch::erase(std::string key) { return add({.kind = Kind::erase, .key = std::move(key)}); }

Slot Batch::count_add(std::string key, std::string member, base::Duration window, size_t cap) {
  return add({.kind = Kind::count_add,
              .key = std::move(key),
              .field = std::move(member),
              .lifetime = Lifetime::learned(window),
              .limit = cap});
}

Slot Batch::count_remove(std::string key, std::string member) {
  return add({.kind = Kind::count_remove, .key = std::move(key), .field = std::move(member)});
}

Slot Batch::count(std::string key, base::Duration window) {
  return add({.kind = Kind::count, .key = std::move(key), .lifetime = Lifetime::learned(window)});
}

Slot Batch::map_get(std::string key, std::string field) {
  return add({.kind = Kind::map_get, .key = std::move(key), .field = std::move(field)});
}

Slot Batch::map_put(std::string key, std::string field, std::string value, Lifetime lifetime,
                    size_t cap) {
  return add({.kind = Kind::map_put,
              .key = std::move(key),
              .field = std::move(field),
              .value = std::move(value),
              .lifetime = lifetime,
              .limit = cap});
}

Slot Batch::map_erase(std::string key, std::string field) {
  return add({.kind = Kind::map_erase, .key = std::move(key), .field = std::move(field)});
}

Slot Batch::map_all(std::string key) { return add_read(Kind::map_all, std::move(key)); }

Slot Batch::append(std::string key, Entries record, size_t cap) {
  return add(
      {.kind = Kind::append, .key = std::move(key), .entries = std::move(record), .limit = cap});
}

Slot Batch::tail(std::string key, size_t limit) {
  return add({.kind = Kind::tail, .key = std::move(key), .limit = limit});
}

Slot Batch::after(std::string key, std::string id, size_t limit) {
  return add({.kind = Kind::after, .key = std::move(key), .field = std::move(id), .limit = limit});
}

Slot Batch::scan(std::string pattern, std::string cursor) {
  return add({.kind = Kind::scan, .key = std::move(pattern), .field = std::move(cursor)});
}

Slot Batch::dump(std::string key) { return add({.kind = Kind::dump, .key = std::move(key)}); }

Slot Batch::count_restore(std::string key, std::string member, base::Time added,
                          base::Duration ttl) {
  return add({.kind = Kind::count_restore,
              .key = std::move(key),
              .field = std::move(member),
              .value = std::to_string(added.time_since_epoch().count()),
              .lifetime = Lifetime::learned(ttl)});
}

}  // namespace mailmire::store

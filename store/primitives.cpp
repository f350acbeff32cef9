#include "store/primitives.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace mailmire::store {
namespace {

// Lists of strings are packed as "LENGTH:TEXT", one after another.
void pack(std::string& packed, std::string_view text) {
  packed.append(std::to_string(text.size())).append(1, ':').append(text);
}

std::string_view unpack(std::string_view& packed) {
  size_t length = 0;
  const char* colon = std::from_chars(packed.begin(), packed.end(), length).ptr;
  packed.remove_prefix(std::min<size_t>(colon - packed.begin() + 1, packed.size()));
  const std::string_view text = packed.substr(0, length);
  packed.remove_prefix(text.size());
  return text;
}

int64_t number_in(std::string_view text) { return base::parse_number<int64_t>(text).value_or(0); }

Entries unpack_entries(std::string_view packed) {
  Entries entries;
  while (!packed.empty()) {
    const std::string_view name = unpack(packed);
    entries.emplace_back(name, unpack(packed));
  }
  return entries;
}

// A count is its members and their times, oldest first, in the head's value.
struct Member {
  std::string_view name;
  int64_t added;
  std::string_view packed;
};

std::vector<Member> members_after(std::string_view packed, int64_t time) {
  std::vector<Member> members;
  while (!packed.empty()) {
    const char* start = packed.begin();
    const std::string_view name = unpack(packed);
    const int64_t added = number_in(unpack(packed));
    if (added > time) members.push_back({name, added, {start, packed.begin()}});
  }
  return members;
}

// A busy sender's count is read in every session, so this makes no list. Members are stored oldest
// first, so once one is recent enough the times of the rest need no parsing.
int64_t count_after(std::string_view packed, int64_t time) {
  int64_t count = 0;
  while (!packed.empty()) {
    unpack(packed);
    const std::string_view added = unpack(packed);
    if (count > 0 || number_in(added) > time) ++count;
  }
  return count;
}

std::string pack_members(const std::vector<Member>& members) {
  std::string packed;
  for (const Member& member : members) packed += member.packed;
  return packed;
}

bool matches(std::string_view pattern, std::string_view key) {
  const std::vector<std::string_view> parts = base::split(pattern, '*');
  if (parts.size() == 1) return key == pattern;
  if (!key.starts_with(parts.front())) return false;
  key.remove_prefix(parts.front().size());
  for (size_t i = 1; i + 1 < parts.size(); ++i) {
    const size_t at = key.find(parts[i]);
    if (at == std::string_view::npos) return false;
    key.remove_prefix(at + parts[i].size());
  }
  return key.ends_with(parts.back());
}

constexpr int64_t any_time = INT64_MIN;

}  // namespace

// One operation on one key.
class Primitives::Step {
 public:
  Step(Primitives& owner, const Operation& operation, base::Time now, Cell& cell)
      : owner_(owner), rows_(owner.rows_), operation_(operation), now_(now), cell_(cell) {}

  void run() {
    using Kind = Operation::Kind;
    if (operation_.kind != Kind::scan) head_ = rows_.get(key(), {});
    // clang-format off
    switch (operation_.kind) {
      case Kind::get: return get();
      case Kind::put: return put();
      case Kind::swap: return swap();
      case Kind::erase: return erase();
      case Kind::count_add: return count_add(now_.time_since_epoch().count(), window_start());
      case Kind::count_restore: return count_add(number_in(operation_.value), any_time);
      case Kind::count_remove: return count_remove();
      case Kind::count: return count();
      case Kind::map_get: return map_get();
      case Kind::map_put: return map_put();
      case Kind::map_erase: return map_erase();
      case Kind::map_all: return map_all();
      case Kind::append: return append();
      case Kind::tail: return tail(operation_.limit);
      case Kind::after: return after();
      case Kind::scan: return scan();
      case Kind::dump: return dump();
    }
    // clang-format on
  }

 private:
  const std::string& key() const { return operation_.key; }
  Type type() const { return head_ && !head_->expired(now_) ? head_->type : Type::none; }
  std::string_view value_if(Type wanted) const {
    return type() == wanted ? std::string_view(head_->value) : std::string_view();
  }
  int64_t window_start() const {
    return (now_ - operation_.lifetime.ttl.value_or(0ms)).time_since_epoch().count();
  }
  // The dot keeps a map's empty field apart from the head row, whose field is also empty.
  std::string item() const { return "." + operation_.field; }
  static std::string record_item(int64_t number) { return fmt::format("{:016x}", number); }

  void drop() {
    if (head_) owner_.remove(key(), *head_);
    head_.reset();
  }

  // Clears away whatever expired, or is of another type.
  void make_room_for(Type wanted) {
    if (type() != wanted) drop();
  }

  void write_head(Type written, std::string value) {
    Row head{.value = std::move(value), .type = written, .kept = operation_.lifetime.kept};
    if (operation_.lifetime.ttl) head.expires = now_ + *operation_.lifetime.ttl;
    owner_.learned_ += (head.learned() ? 1 : 0) - (head_ && head_->learned() ? 1 : 0);
    rows_.put(key(), {}, std::move(head));
  }

  // Keeps the lifetime. As in Redis, a key that has become empty is removed.
  void shrink_head(std::string value) {
    if (value.empty()) return drop();
    head_->value = std::move(value);
    rows_.put(key(), {}, std::move(*head_));
  }

  void get() {
    if (type() != Type::value) return;
    cell_.value = std::move(head_->value);
    if (head_->expires) cell_.ttl = *head_->expires - now_;
  }

  void put() {
    make_room_for(Type::value);
    write_head(Type::value, operation_.value);
  }

  void swap() {
    cell_.changed =
        type() == Type::value ? operation_.expected == head_->value : !operation_.expected;
    if (cell_.changed) put();
  }

  void erase() {
    cell_.changed = type() != Type::none;
    drop();
  }

  size_t forget_member(std::vector<Member>& members) const {
    return std::erase_if(members,
                         [this](const Member& member) { return member.name == operation_.field; });
  }

  void count_add(int64_t added, int64_t start) {
    make_room_for(Type::count);
    std::vector<Member> members = members_after(value_if(Type::count), start);
    cell_.changed = forget_member(members) == 0;
    std::string packed;
    pack(packed, operation_.field);
    pack(packed, std::to_string(added));
    members.insert(std::partition_point(members.begin(), members.end(),
                                        [added](const Member& old) { return old.added <= added; }),
                   {operation_.field, added, packed});
    if (operation_.kind == Operation::Kind::count_add && members.size() > operation_.limit) {
      members.erase(members.begin(), members.end() - static_cast<ptrdiff_t>(operation_.limit));
    }
    cell_.count = std::ssize(members);
    write_head(Type::count, pack_members(members));
  }

  void count_remove() {
    std::vector<Member> members = members_after(value_if(Type::count), any_time);
    cell_.changed = forget_member(members) != 0;
    if (cell_.changed) shrink_head(pack_members(members));
  }

  void count() { cell_.count = count_after(value_if(Type::count), window_start()); }

  // A map's head holds its size.

  void map_get() {
    if (type() != Type::map) return;
    if (std::optional<Row> row = rows_.get(key(), item())) cell_.value = std::move(row->value);
  }

  void map_put() {
    make_room_for(Type::map);
    auto size = static_cast<size_t>(number_in(value_if(Type::map)));
    if ((size == 0 || !rows_.get(key(), item())) && ++size > operation_.limit) return;
    cell_.changed = true;
    write_head(Type::map, std::to_string(size));
    rows_.put(key(), item(), {.value = operation_.value});
  }

  void map_erase() {
    cell_.changed = type() == Type::map && rows_.get(key(), item());
    if (!cell_.changed) return;
    rows_.erase(key(), item());
    const int64_t left = number_in(head_->value) - 1;
    shrink_head(left > 0 ? std::to_string(left) : "");
  }

  void map_all() {
    if (type() != Type::map) return;
    for (auto& [field, value] : rows_.items(key())) {
      cell_.entries.emplace_back(field.substr(1), std::move(value));
    }
  }

  // A stream's head holds the number of its first record, and of the one to come.

  std::pair<int64_t, int64_t> record_range() const {
    std::string_view packed = value_if(Type::stream);
    const int64_t first = number_in(unpack(packed));
    return {first, number_in(unpack(packed))};
  }

  void append() {
    if (operation_.entries.empty()) return;
    make_room_for(Type::stream);
    auto [first, end] = record_range();
    Row record;
    for (const auto& [name, value] : operation_.entries) {
      pack(record.value, name);
      pack(record.value, value);
    }
    rows_.put(key(), record_item(end++), std::move(record));
    while (static_cast<size_t>(end - first) > operation_.limit) {
      rows_.erase(key(), record_item(first++));
    }
    std::string range;
    pack(range, std::to_string(first));
    pack(range, std::to_string(end));
    write_head(Type::stream, std::move(range));
  }

  void tail(size_t limit) {
    auto [first, end] = record_range();
    while (end > first && cell_.records.size() < limit) read_record(--end);
  }

  void after() {
    auto [first, end] = record_range();
    const std::string& id = operation_.field;
    first = std::max(first, base::parse_number<int64_t>(id.substr(0, id.find('-'))).value_or(end));
    while (first < end && cell_.records.size() < operation_.limit) read_record(first++);
  }

  // IDs start at 1, and record numbers at 0.
  void read_record(int64_t number) {
    const std::optional<Row> row = rows_.get(key(), record_item(number));
    if (!row) return;
    cell_.records.push_back(unpack_entries(row->value));
    cell_.keys.push_back(std::to_string(number + 1));
  }

  void scan() {
    constexpr size_t page_size = 256;
    const std::string prefix = key().substr(0, key().find('*'));
    Page page = rows_.heads(std::max(prefix, operation_.field), page_size);
    for (const auto& [name, head] : page.heads) {
      if (!head.expired(now_) && matches(key(), name)) cell_.keys.push_back(name);
    }
    if (page.next && page.next->starts_with(prefix)) cell_.value = std::move(page.next);
  }

  void dump() {
    cell_.type = type();
    if (cell_.type == Type::none) return;
    cell_.kept = !head_->learned();
    if (head_->expires) cell_.ttl = *head_->expires - now_;
    if (cell_.type == Type::count) cell_.entries = unpack_entries(head_->value);
    get();
    map_all();
    tail(SIZE_MAX);
  }

  Primitives& owner_;
  Rows& rows_;
  const Operation& operation_;
  const base::Time now_;
  Cell& cell_;
  std::optional<Row> head_;
};

Results Primitives::apply(const Batch& batch) {
  Results results;
  results.cells.reserve(batch.operations().size());
  FailedGuards guards;
  for (const Operation& operation : batch.operations()) {
    Cell& cell = results.cells.emplace_back();
    if (guards.skip(operation)) continue;
    Step(*this, operation, batch.now(), cell).run();
    guards.note(operation, cell);
  }
  return results;
}

void Primitives::repeat_writes(const Batch& batch) {
  FailedGuards guards;
  for (const Operation& operation : batch.operations()) {
    if (!operation.writes() || guards.skip(operation)) continue;
    Cell cell;
    Step(*this, operation, batch.now(), cell).run();
    guards.note(operation, cell);
  }
}

void FailedGuards::note(const Operation& operation, const Cell& cell) {
  if (operation.guards && !cell.changed) failed_.push_back(&operation);
}

bool FailedGuards::skip(const Operation& operation) const {
  return std::any_of(failed_.begin(), failed_.end(),
                     [&](const Operation* guard) { return guard->covers(operation); });
}

void mark_unavailable(Results& results) {
  results.available = false;
  for (Cell& cell : results.cells) cell.available = false;
}

Results no_results(const Batch& batch) {
  Results results{.cells = std::vector<Cell>(batch.operations().size())};
  mark_unavailable(results);
  return results;
}

void Primitives::remove(std::string_view key, const Row& head) {
  if (head.type == Type::map || head.type == Type::stream) {
    for (const auto& item : rows_.items(key)) rows_.erase(key, item.first);
  }
  rows_.erase(key, {});
  if (head.learned()) --learned_;
}

size_t Primitives::sweep(std::string& position, size_t limit, size_t max_learned, base::Time now) {
  // Evicting every fourth key needs no index, and an attacker cannot choose which keys go.
  constexpr size_t evict_one_in = 4;
  const Page page = rows_.heads(position, limit);
  size_t passed = 0;
  size_t evicted = 0;
  for (const auto& [key, head] : page.heads) {
    if (head.expired(now)) remove(key, head);
  }
  for (const auto& [key, head] : page.heads) {
    if (learned_ <= static_cast<int64_t>(max_learned)) break;
    if (head.expired(now) || !head.learned() || passed++ % evict_one_in != 0) continue;
    remove(key, head);
    ++evicted;
  }
  position = page.next.value_or("");
  return evicted;
}

}  // namespace mailmire::store

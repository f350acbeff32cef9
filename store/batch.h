// The store's few primitives, gathered into a batch that costs one round trip.
//
// Keys are written without the "mm:v1:" prefix. A key with an expiry counts as learned, and may be
// evicted when the store is at its cap, unless it is marked as kept. A key with none is never
// evicted.
//
// A batch may name any keys: on a Redis Cluster the store splits it and sends the parts at once.
// So that it works there too, a batch may rely on this and no more:
//   - Each operation is atomic across nodes.
//   - Operations on one subject's keys ("{ip:192.0.2.7}:...") run in order. Between subjects there
//     is no order, and one subject's part may fail while another's succeeds.
//   - An ordinary write whose reply was lost is sent again. Only append() then has a second effect.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/time.h"

namespace mailmire::store {

using Entries = std::vector<std::pair<std::string, std::string>>;

enum class Type : uint8_t { none, value, count, map, stream };

struct Lifetime {
  std::optional<base::Duration> ttl;  // none: for ever
  bool kept = false;                  // the operator's or a user's own data

  static Lifetime learned(base::Duration ttl) { return {ttl, false}; }
  static Lifetime kept_for(base::Duration ttl) { return {ttl, true}; }
  static Lifetime forever() { return {std::nullopt, true}; }
};

// "{ip:192.0.2.7}" for "{ip:192.0.2.7}:evidence". Empty for a key that belongs to no subject.
std::string_view subject_of(std::string_view key);

struct Operation {
  enum class Kind : uint8_t {
    get,
    put,
    swap,
    erase,
    count_add,
    count_remove,
    count,
    map_get,
    map_put,
    map_erase,
    map_all,
    append,
    tail,
    after,
    scan,
    dump,
    count_restore
  };

  bool writes() const;
  // For a guard: whether its failure skips that later operation.
  bool covers(const Operation& later) const;

  Kind kind;
  bool guards = false;    // see Batch::swap_or_stop()
  bool optional = false;  // see Batch::optional()
  std::string key;
  std::string field;  // a map's field, a count's member, a scan's cursor or a record's ID
  std::string value;
  std::optional<std::string> expected;
  Entries entries;
  Lifetime lifetime;
  size_t limit = 0;
};

// The outcome of one operation. A key of the wrong type reads as absent.
struct Cell {
  std::optional<std::string> value;
  std::optional<base::Duration> ttl;
  bool changed = false;
  int64_t count = 0;
  Entries entries;
  std::vector<Entries> records;
  std::vector<std::string> keys;
  Type type = Type::none;
  bool kept = false;
  bool available = true;  // as Results::available, for this key alone
};

// Where an operation's outcome will be in the results.
using Slot = size_t;

struct Results {
  // False if the store did not answer for some key. That key's cell then holds what this node knows
  // by itself, which is good enough for mail. Code that must fail closed checks this.
  bool available = true;
  std::vector<Cell> cells;

  const Cell& operator[](Slot slot) const { return cells.at(slot); }
};

class Batch {
 public:
  explicit Batch(base::Time now) : now_(now) {}

  // Values. The comment on each operation names the parts of its cell that it fills.

  Slot get(std::string key);  // value, ttl
  Slot put(std::string key, std::string value, Lifetime lifetime);
  // Puts only if the value is `expected`, where none means absent.
  Slot swap(std::string key, std::optional<std::string> expected, std::string value,
            Lifetime lifetime);  // changed
  // The same, as a guard. If a guard on a subject's key fails, the later operations on that subject
  // are skipped. If a guard on any other key fails, the whole rest of the batch is; on a cluster
  // that takes a second round trip, and is not atomic. Only in a strict batch is the outcome final:
  // an ordinary one may be tried again, when it is saved or sent on.
  Slot swap_or_stop(std::string key, std::optional<std::string> expected, std::string value,
                    Lifetime lifetime);  // changed
  Slot erase(std::string key);           // changed; for a key of any type

  // Windowed counts: the distinct members added within the last `window`. Adding a member again
  // renews it. Only the newest `cap` are kept.

  Slot count_add(std::string key, std::string member, base::Duration window,
                 size_t cap);                              // count, changed if it was not there
  Slot count_remove(std::string key, std::string member);  // changed
  Slot count(std::string key, base::Duration window);      // count

  // Maps. The lifetime is the whole map's, and each put renews it. A new field is refused when the
  // map already has `cap`.

  Slot map_get(std::string key, std::string field);  // value
  Slot map_put(std::string key, std::string field, std::string value, Lifetime lifetime,
               size_t cap);                            // changed unless refused
  Slot map_erase(std::string key, std::string field);  // changed
  Slot map_all(std::string key);                       // entries, sorted by field

  // Streams, which keep their newest `cap` records.

  Slot append(std::string key, Entries record, size_t cap);
  Slot tail(std::string key, size_t limit);  // records, newest first; keys, which are their IDs
  // The records that follow the one with this ID; "0" is before the first.
  Slot after(std::string key, std::string id, size_t limit);  // records, oldest first; keys

  // One page of the keys that match a pattern, in which only * is special. Start with an empty
  // cursor, and go on while the cell has a value, which is the next cursor. Not for the mail path.
  Slot scan(std::string pattern, std::string cursor);  // keys, value

  // For backups. A count's entries are its members, each with its time in milliseconds.

  Slot dump(std::string key);  // type, kept, ttl, and value, entries or records (newest first)
  Slot count_restore(std::string key, std::string member, base::Time added, base::Duration ttl);

  // Marks a read that the caller can do without, such as of a site-wide key on the mail path. If
  // only that key's shard is down, the results still count as available, and its cell does not.
  Slot optional(Slot slot);

  // Copies an operation from another batch.
  Slot add(Operation operation);

  // If the shared store is down, the writes of an ordinary batch are applied locally and sent on
  // later. Those of a strict batch are not, and its results say only that it was unavailable. A
  // strict batch has a longer deadline, and its writes are durable when it ends.
  Batch& strict() {
    strict_ = true;
    return *this;
  }

  bool is_strict() const { return strict_; }
  base::Time now() const { return now_; }
  bool writes() const;
  bool empty() const { return operations_.empty(); }
  const std::vector<Operation>& operations() const { return operations_; }

 private:
  Slot add_read(Operation::Kind kind, std::string&& key);

  base::Time now_;
  bool strict_ = false;
  std::vector<Operation> operations_;
};

}  // namespace mailmire::store

// The embedded store as this process sees it: a snapshot of the file, with the writes that have not
// reached the file laid over it. Thread-safe. It never waits for another process's lock on the
// file, but all its methods except answer_from_memory() may wait for the disk.
#pragma once

#include <deque>
#include <mutex>

#include "store/sqlite/subject_cache.h"

namespace mailmire::store {

class View {
 public:
  using Writes = std::deque<std::shared_ptr<const Batch>>;

  // Taking a snapshot costs system calls and a change of thread, so batches that come close
  // together share one.
  static constexpr base::Duration max_snapshot_age = 50ms;

  explicit View(size_t max_waiting) : max_waiting_(max_waiting) {}

  // Until it has a file, the view holds only this process's writes, and says it is unavailable.
  void attach(std::unique_ptr<Database> reader);

  // For ordinary batches. Those that write are kept, to be saved.
  Results answer(const Batch& batch);
  // The same, unless that might need the disk, or wait for a thread that is using it.
  std::optional<Results> answer_from_memory(const Batch& batch);
  Writes unsaved() const;
  size_t waiting() const;
  // The first failure to read the file since this was last asked.
  std::optional<DatabaseError> take_error();

  // Call these around a transaction, once it has the file's write lock. The snapshot stands still
  // between them, since the writes would otherwise be seen twice: in the file and over it.
  Writes begin_saving();
  void end_saving(bool saved);

  // Lets go of the snapshot, since SQLite cannot reuse its write-ahead log while one is open.
  void release_snapshot();

 private:
  bool needs_snapshot() const;
  void refresh();
  void rebuild();
  void keep(const Batch& batch);
  void lose_snapshot(const DatabaseError& error);

  const size_t max_waiting_;
  mutable std::mutex mutex_;
  std::unique_ptr<Database> reader_;
  base::Instant taken_;
  std::optional<SubjectCache> cache_;
  MemoryRows rows_;
  bool stale_ = false;  // rows_ must be worked out again, from the snapshot and waiting_
  Writes waiting_;
  bool saving_ = false;
  size_t being_saved_ = 0;  // how many at the front of waiting_
  std::optional<DatabaseError> error_;
};

}  // namespace mailmire::store

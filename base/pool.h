// Threads for work that blocks or takes long, which an event loop must not do.
#pragma once

#include <condition_variable>
#include <deque>

#include "base/loop.h"

namespace mailmire::base {

class Pool {
 public:
  Pool(const char* name, unsigned threads, size_t max_waiting);
  // Finishes the tasks already taken on.
  ~Pool();

  // False if too many tasks are waiting. The task must not throw.
  [[nodiscard]] bool submit(Task task);

 private:
  void work();

  const size_t max_waiting_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Task> waiting_;
  bool closing_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace mailmire::base

// The way into an event loop from other threads. Whoever holds it may outlive the loop.
#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "base/handle.h"

namespace mailmire::base {

using Task = std::function<void()>;

class Inbox {
 public:
  Inbox();

  // These three are for any thread. Tasks run in the order posted, or are dropped after close().
  void post(Task task);
  // Runs the task at once if the caller is the loop itself, and posts it otherwise.
  void run_or_post(Task task);
  bool is_here() const { return reader_ == std::this_thread::get_id(); }

  // The rest is for the loop. It watches bell(), edge-triggered, and then calls run_posted().
  int bell() const { return bell_.get(); }
  void set_reader(std::thread::id reader) { reader_ = reader; }
  void run_posted();
  void close();

 private:
  std::vector<Task> take();

  const Fd bell_;
  std::atomic<std::thread::id> reader_{std::thread::id()};
  std::mutex mutex_;
  std::vector<Task> tasks_;
  bool closed_ = false;
};

}  // namespace mailmire::base

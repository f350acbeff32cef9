// A coroutine, so that a dialogue that waits for sockets can be written from top to bottom.
//
// A task starts when it is called, and runs until it has to wait. Destroying it cancels it, and the
// tasks that it awaits. Arguments that are references must outlive it, which they do when the
// caller awaits it in the same statement.
//
// GCC 12 miscompiles co_await inside a condition and beside a braced temporary. So await in a
// statement of its own, and name the arguments first.
#pragma once

#include <coroutine>
#include <exception>
#include <optional>
#include <utility>

namespace mailmire::smtpd::io {

template <typename T>
struct TaskResult {
  void return_value(T&& value) { result.emplace(std::move(value)); }
  void return_value(const T& value) { result.emplace(value); }
  T take() { return std::move(*result); }

  std::optional<T> result;
};

template <>
struct TaskResult<void> {
  void return_void() {}
  void take() {}
};

template <typename T = void>
class [[nodiscard]] Task {
 public:
  struct Promise : TaskResult<T> {
    struct ResumeCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<Promise> self) noexcept {
        return self.promise().caller;
      }
    };

    Task get_return_object() { return Task(std::coroutine_handle<Promise>::from_promise(*this)); }
    std::suspend_never initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    // Errors on the mail path are values, so this is a bug or the end of memory.
    void unhandled_exception() { std::terminate(); }

    std::coroutine_handle<> caller = std::noop_coroutine();
  };
  using promise_type = Promise;

  Task() = default;
  Task(Task&& other) noexcept : frame_(std::exchange(other.frame_, nullptr)) {}
  Task& operator=(Task&& other) noexcept {
    std::swap(frame_, other.frame_);
    return *this;
  }
  ~Task() {
    if (frame_) frame_.destroy();
  }

  bool running() const { return frame_ && !frame_.done(); }

  bool await_ready() const { return frame_.done(); }
  void await_suspend(std::coroutine_handle<> caller) { frame_.promise().caller = caller; }
  T await_resume() { return frame_.promise().take(); }

 private:
  explicit Task(std::coroutine_handle<Promise> frame) : frame_(frame) {}

  std::coroutine_handle<Promise> frame_;
};

}  // namespace mailmire::smtpd::io

// An actor that runs one task at a time.
//
// There is one way to wait: for anything at all to happen, or a deadline. A task then looks again
// at whatever it is waiting for.
#pragma once

#include <memory>
#include <optional>

#include "smtpd/io/reactor.h"
#include "smtpd/io/task.h"

namespace mailmire::smtpd::io {

class Fiber : public Actor {
 public:
  virtual Reactor& reactor() const = 0;
  base::Instant now() const { return reactor().now(); }

  struct Pause : std::suspend_always {
    void await_suspend(std::coroutine_handle<> task) const { fiber->paused_ = task; }
    Fiber* fiber;
  };

  Pause next_event(base::Instant deadline) {
    reactor().wake_by(*this, deadline);
    return {{}, this};
  }
  // Lets the other actors have a turn.
  Pause yield() { return next_event(now()); }

  Task<> sleep(base::Duration duration) {
    const base::Instant end = now() + duration;
    while (now() < end) co_await next_event(end);
  }

 protected:
  bool busy() const { return task_.running(); }

  void start(Task<> task) {
    task_ = std::move(task);
    if (!busy()) cancel();
  }
  void resume() {
    paused_.resume();
    if (!busy()) cancel();
  }
  // Not from within the task.
  void cancel() { task_ = {}; }

 private:
  Task<> task_;
  std::coroutine_handle<> paused_;
};

// A value that a callback will bring, at once or later and from any thread. If the task that
// wanted it is gone by then, it is dropped.
template <typename T>
class Answer {
 public:
  explicit Answer(Fiber& fiber) : fiber_(fiber) {}
  Answer(const Answer&) = delete;
  Answer& operator=(const Answer&) = delete;
  ~Answer() { state_->waiter = nullptr; }

  auto callback() const {
    return [state = state_](T&& value) {
      if (state->inbox->is_here()) return state->set(std::move(value));
      state->inbox->post(
          [state, value = std::move(value)]() mutable { state->set(std::move(value)); });
    };
  }

  // Empty until it has come.
  std::optional<T>& value() const { return state_->value; }

  Task<> wait(base::Duration limit) {
    const base::Instant deadline = fiber_.now() + limit;
    state_->waiter = &fiber_;
    while (!state_->value && fiber_.now() < deadline) co_await fiber_.next_event(deadline);
  }

 private:
  // But for the inbox, this is touched only on the reactor's thread.
  struct State {
    explicit State(std::shared_ptr<base::Inbox> of_reactor) : inbox(std::move(of_reactor)) {}

    void set(T&& brought) {
      value.emplace(std::move(brought));
      // At the very front, or a crowd of drips that are due would go first.
      if (waiter != nullptr) waiter->reactor().wake_by(*waiter, base::Instant{});
    }

    const std::shared_ptr<base::Inbox> inbox;
    std::optional<T> value;
    Fiber* waiter = nullptr;
  };

  Fiber& fiber_;
  std::shared_ptr<State> state_ = std::make_shared<State>(fiber_.reactor().inbox());
};

}  // namespace mailmire::smtpd::io

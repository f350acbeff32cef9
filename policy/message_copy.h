// A message on its way to Postfix, kept in memory for the filters that read it.
//
// There is a limit for one message and one for all the process's copies together. A copy that
// passes either lets go of its bytes and remembers why. For one thread at a time.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace mailmire::policy {

class MessageCopy {
 public:
  struct Limits {
    size_t one = 64 << 20;
    size_t all = 256 << 20;
  };
  enum class State { whole, too_large, no_room };

  MessageCopy() = default;
  explicit MessageCopy(Limits limits) : limits_(limits) {}
  MessageCopy(const MessageCopy&) = delete;
  MessageCopy& operator=(const MessageCopy&) = delete;
  ~MessageCopy() { release(); }

  // Takes the next bytes, without dot-stuffing. Never blocks.
  void append(std::string_view bytes);

  State state() const { return state_; }
  // In one piece. This copies the whole message, so it is not for an event loop.
  std::string text() const;

 private:
  void release();

  Limits limits_;
  State state_ = State::whole;
  size_t size_ = 0;
  size_t reserved_ = 0;
  // In pieces, so that growing never moves what is already here.
  std::vector<std::string> pieces_;
};

}  // namespace mailmire::policy

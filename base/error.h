// Failures outside the mail path are exceptions. On the mail path they are values.
#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

namespace mailmire::base {

// The user's input is at fault: a flag, the configuration, a list file or a request. The message
// says what is wrong, where, and what to do. A command that meets one exits with status 2.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

inline std::string error_text(int number = errno) {
  return std::generic_category().message(number);
}

// Throws "WHAT: the text of errno".
[[noreturn]] inline void throw_errno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

}  // namespace mailmire::base

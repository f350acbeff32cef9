#pragma once

#include <string>
#include <string_view>

namespace mailmire::policy {

// A message on its way to Postfix, kept for the filters that read it.
class MessageCopy {
 public:
  // Takes the next bytes, without dot-stuffing. Never blocks.
  void append(std::string_view bytes) { bytes_ += bytes; }

 private:
  std::string bytes_;
};

}  // namespace mailmire::policy

// A server's replies.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace mailmire::smtpd::wire {

struct Reply {
  int code = 0;
  std::string text;  // every line, with codes and line ends

  // From one line without its end, such as "250 2.0.0 Ok".
  static Reply of(std::string_view line);

  bool positive() const { return code / 100 == 2; }
  // The text of each line, after its code.
  std::vector<std::string_view> lines() const;
  // "5.1.1", or empty.
  std::string_view enhanced_code() const;
  // From Postfix's "queued as ID", or empty.
  std::string_view queue_id() const;
};

struct ParsedReply {
  enum class Status { complete, incomplete, malformed };

  Status status;
  Reply reply;  // its text is the bytes used
};

constexpr size_t max_reply_bytes = 64 * 1024;

// The first reply in `input`. One longer than the limit is malformed.
ParsedReply parse_reply(std::string_view input);

}  // namespace mailmire::smtpd::wire

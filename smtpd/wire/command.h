// Command lines, read the way Postfix reads them.
//
// Nothing here checks syntax that Postfix will judge. The aim is only to see the verb and the
// arguments that it will see, and to send it a line that it cannot read in a second way.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace mailmire::smtpd::wire {

enum class Verb : uint8_t {
  helo,
  ehlo,
  starttls,
  auth,
  mail,
  rcpt,
  data,
  bdat,
  rset,
  noop,
  vrfy,
  etrn,
  quit,
  handover,  // XCLIENT and XFORWARD, which are not for clients
  empty,
  foreign,  // HTTP, a message header or binary: not SMTP at all
  unknown,
};

class Command {
 public:
  // Postfix's line_length_limit. It ignores the rest of a longer command, so we cut it off.
  static constexpr size_t significant_bytes = 2048;

  // From a line with or without its end.
  explicit Command(std::string_view line);

  Verb verb() const { return verb_; }
  std::string_view arguments() const;
  // For the backend: no NUL, and no CR or LF but the CRLF at the end.
  const std::string& line() const { return line_; }

 private:
  std::string line_;
  Verb verb_;
  size_t verb_end_;
};

// Makes any line safe to send on, as Command::line() is.
std::string clean_line(std::string_view line);

// Removes the first argument from `text` and returns it. Blanks inside quotes or angle brackets do
// not end one, and the colon of "FROM:" or "TO:" does.
std::string_view take_argument(std::string_view& text);

struct Chunk {
  uint64_t size = 0;
  bool last = false;

  std::string line() const;
};

// The arguments of BDAT. If they are bad, nobody can know where the chunk ends.
std::optional<Chunk> parse_chunk(std::string_view arguments);

}  // namespace mailmire::smtpd::wire

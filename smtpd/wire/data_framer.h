// Finds the end of a message after DATA, and passes on the rest in a form with only one reading.
//
// Only CRLF.CRLF ends the message. In the output every line ends in CRLF and none is a lone dot, so
// Postfix cannot find an end where we did not, however it is configured:
//
//   a bare LF                     becomes CRLF
//   several CRs before an LF      become one, as in Postfix
//   any other CR                  becomes a blank, as with Postfix's cleanup_replace_stray_cr_lf
//   a lone dot that is no end     is doubled, and so arrives as text
//
// The result does not depend on how the input is cut into pieces.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace mailmire::smtpd::wire {

class DataFramer {
 public:
  // For legacy clients, `any_lone_dot` also takes LF.LF and the like as the end.
  enum class End { crlf_dot_crlf, any_lone_dot };

  explicit DataFramer(End end = End::crlf_dot_crlf) : end_(end) {}

  // Appends to `output`, and returns how much of `input` belongs to the message. The closing dot is
  // used up but not passed on.
  size_t feed(std::string_view input, std::string& output);
  bool ended() const { return ended_; }

 private:
  enum class Line : uint8_t { empty, dot, text };

  void take(char c, std::string& output);
  void begin_text(std::string& output);
  void end_line(std::string& output);

  End end_;
  Line line_ = Line::empty;  // a leading dot is held back until the line proves to be more
  uint8_t held_crs_ = 0;
  bool after_crlf_ = true;
  bool ended_ = false;
};

// Takes the dot-stuffing out of a framer's output.
class Unstuffer {
 public:
  std::string feed(std::string_view input);

 private:
  bool at_line_start_ = true;
};

}  // namespace mailmire::smtpd::wire

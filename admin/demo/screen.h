// What the demo prints: dialogues as they happen, with the time on each line.
//
// Any thread may call it. A peer's text is made printable first. Colour is for terminals only, and
// NO_COLOR turns it off.
#pragma once

#include <chrono>
#include <mutex>
#include <string_view>

#include "smtpd/client/client.h"

namespace mailmire::admin::demo {

class Screen {
 public:
  enum class Style { plain, strong, faint, good, bad };

  Screen();

  void say(std::string_view text, Style style = Style::plain);

  // Prints a heading and restarts the clock. Replies are shown in `style`.
  void begin_dialogue(std::string_view heading, Style style);
  void show(smtpd::client::Direction direction, std::string_view bytes);
  double seconds() const;

 private:
  void write(std::string_view text, Style style) const;

  const bool colour_;
  std::mutex mutex_;
  std::chrono::steady_clock::time_point start_;
  Style reply_style_ = Style::plain;
  size_t pieces_ = 0;  // of the line that is being shown
};

}  // namespace mailmire::admin::demo

#include "admin/demo/screen.h"

#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>

#include "base/text.h"

namespace mailmire::admin::demo {
namespace {

bool wants_colour() {
  const char* refused = std::getenv("NO_COLOR");
  const char* terminal = std::getenv("TERM");
  return ::isatty(STDOUT_FILENO) == 1 && (refused == nullptr || *refused == '\0') &&
         terminal != nullptr && std::string_view(terminal) != "dumb";
}

}  // namespace

Screen::Screen() : colour_(wants_colour()) {}

void Screen::say(std::string_view text, Style style) {
  const std::lock_guard lock(mutex_);
  write(text, style);
  write("\n", Style::plain);
}

void Screen::begin_dialogue(std::string_view heading, Style style) {
  say(fmt::format("\n{}\n", heading), Style::strong);
  start_ = std::chrono::steady_clock::now();
  reply_style_ = style;
}

void Screen::show(smtpd::client::Direction direction, std::string_view bytes) {
  const std::lock_guard lock(mutex_);
  const bool sent = direction == smtpd::client::Direction::sent;
  while (!bytes.empty()) {
    if (pieces_++ == 0) {
      write(fmt::format("{:8.3f}s  {} ", seconds(), sent ? "->" : "<-"), Style::faint);
    }
    write(base::printable(bytes.substr(0, bytes.find_first_of("\r\n"))),
          sent ? Style::plain : reply_style_);
    const size_t end = bytes.find('\n');
    if (end == std::string_view::npos) return;
    bytes.remove_prefix(end + 1);
    if (pieces_ > 1) write(fmt::format("  (in {} pieces)", pieces_), Style::faint);
    write("\n", Style::plain);
    pieces_ = 0;
  }
}

double Screen::seconds() const {
  return base::to_seconds(std::chrono::steady_clock::now() - start_);
}

// A closed output is no reason to stop serving, so errors are ignored.
void Screen::write(std::string_view text, Style style) const {
  constexpr std::array codes{"0", "1", "2", "32", "33"};
  const std::string styled =
      colour_ && style != Style::plain
          ? fmt::format("\x1b[{}m{}\x1b[0m", codes.at(static_cast<size_t>(style)), text)
          : std::string(text);
  std::fputs(styled.c_str(), stdout);
  std::fflush(stdout);
}

}  // namespace mailmire::admin::demo

// The log: one line for each event, as key=value or JSON, on standard error.
//
// Values are escaped, so a peer's text cannot forge a line or a field. Once start() is called, a
// thread of its own does the writing. If the reader stalls, the oldest lines are dropped and
// counted, and no caller waits.
#pragma once

#include <array>
#include <atomic>
#include <charconv>
#include <concepts>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>

#include "base/time.h"

namespace mailmire::base::log {

enum class Level { info, warning, error };
enum class Format { text, json };

struct Settings {
  Level level = Level::info;
  Format format = Format::text;
};

// It refers to its name and text, so make it in the statement that writes the line.
class Field {
 public:
  Field(std::string_view name, std::string_view text) : key_(name), text_(text) {}
  Field(std::string_view name, std::integral auto number) : key_(name) { append_number(number); }
  // In seconds.
  Field(std::string_view name, Duration duration);

  std::string_view key() const { return key_; }
  bool is_number() const { return digit_count_ > 0; }
  std::string_view value() const {
    return is_number() ? std::string_view(digits_.data(), digit_count_) : text_;
  }

 private:
  void append_number(std::integral auto number) {
    const char* end = std::to_chars(&digits_[digit_count_], digits_.end(), +number).ptr;
    digit_count_ = static_cast<uint8_t>(end - digits_.data());
  }

  std::string_view key_;
  std::string_view text_;
  std::array<char, 23> digits_{};
  uint8_t digit_count_ = 0;
};
using Fields = std::initializer_list<Field>;

// May be called at any time.
void configure(const Settings& settings);
// Call once, before other threads log.
void start();
// Waits a moment, at most, for queued lines to be written.
void flush();

// Fields with empty values are left out, and long values are cut.
void append_fields(std::string& line, Format format, Level level, std::string_view event,
                   std::span<const Field> fields);

void write(Level level, std::string_view event, std::span<const Field> fields);
inline void info(std::string_view event, Fields fields = {}) { write(Level::info, event, fields); }
inline void warning(std::string_view event, Fields fields = {}) {
  write(Level::warning, event, fields);
}
inline void error(std::string_view event, Fields fields = {}) {
  write(Level::error, event, fields);
}

// Keeps a fault that repeats with every connection from filling the log:
//   if (throttle_.allow()) log::warning(...);
class Throttle {
 public:
  explicit Throttle(Duration interval = 10s) : interval_(interval) {}
  bool allow(Instant now = steady_time());

 private:
  Duration interval_;
  std::atomic<Instant> next_{Instant::min()};
};

}  // namespace mailmire::base::log

#include "base/time.h"

#include <fmt/core.h>

#include <array>
#include <charconv>
#include <cmath>
#include <ctime>

#include "base/text.h"

namespace mailmire::base {
namespace {

struct Unit {
  std::string_view name;
  Duration length;
};
constexpr std::array<Unit, 5> units{{{"d", 24h}, {"h", 1h}, {"m", 1min}, {"s", 1s}, {"ms", 1ms}}};

}  // namespace

Time wall_time() { return std::chrono::floor<Duration>(std::chrono::system_clock::now()); }

Instant steady_time() { return std::chrono::floor<Duration>(std::chrono::steady_clock::now()); }

std::optional<Duration> parse_duration(std::string_view text) {
  constexpr double longest_ms = 1e13;  // over 300 years, and far from overflowing
  if (text == "0") return 0ms;
  double count = 0;
  const auto [rest, error] =
      std::from_chars(text.begin(), text.end(), count, std::chars_format::fixed);
  if (error != std::errc{} || !(count >= 0)) return std::nullopt;
  for (const Unit& unit : units) {
    const double ms = count * static_cast<double>(unit.length.count());
    if (trim({rest, text.end()}) == unit.name && ms <= longest_ms) return Duration{llround(ms)};
  }
  return std::nullopt;
}

std::string format_duration(Duration duration) {
  if (duration < 1s) return fmt::format("{}ms", duration.count());
  if (duration < 1min) return fmt::format("{:g}s", static_cast<double>(duration / 100ms) / 10);
  size_t largest = 0;
  while (duration < units[largest].length) ++largest;
  const Unit& major = units[largest];
  const Unit& minor = units[largest + 1];
  std::string text = fmt::format("{}{}", duration / major.length, major.name);
  if (const auto rest = (duration % major.length) / minor.length; rest > 0) {
    text += fmt::format("{}{}", rest, minor.name);
  }
  return text;
}

std::string format_time(Time time) {
  const std::time_t seconds = time.time_since_epoch() / 1s;
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 40> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

}  // namespace mailmire::base

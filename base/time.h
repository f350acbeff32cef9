// Time as the rest of the program sees it. Rules take the time as an argument, so tests never wait.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

namespace mailmire {
using namespace std::chrono_literals;
}  // namespace mailmire

namespace mailmire::base {

using Duration = std::chrono::milliseconds;

// Calendar time, for what is stored or shown. It can jump.
using Time = std::chrono::sys_time<Duration>;
using Clock = std::function<Time()>;
Time wall_time();

// Time that only moves forward, for timeouts.
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;
Instant steady_time();

// Reads "250ms", "1.5s", "3m", "24h" or "7d". A bare number is refused, apart from 0.
std::optional<Duration> parse_duration(std::string_view text);

// For people, in the two largest units: "250ms", "4.2s", "3m", "2h5m".
std::string format_duration(Duration duration);

// RFC 3339 in UTC, to the second.
std::string format_time(Time time);

inline double to_seconds(std::chrono::duration<double> duration) { return duration.count(); }

}  // namespace mailmire::base

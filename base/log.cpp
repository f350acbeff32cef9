#include "base/log.h"

#include <poll.h>
#include <spdlog/async_logger.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <utility>

#include "base/metrics.h"
#include "base/text.h"

namespace mailmire::base::log {
namespace {

constexpr size_t max_queued_lines = 4096;
constexpr size_t max_value_bytes = 1024;
constexpr std::array<std::string_view, 3> level_names{"info", "warning", "error"};

const metrics::Counter dropped_lines{"mailmire_log_dropped_lines_total",
                                     "Log lines dropped because the reader fell behind."};

void write_to_stderr(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(STDERR_FILENO, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(written);
    } else if (errno == EAGAIN) {
      pollfd output{STDERR_FILENO, POLLOUT, 0};
      ::poll(&output, 1, -1);
    } else if (errno != EINTR) {
      return;  // a full disk or a closed pipe costs the line, and nothing else
    }
  }
}

// Gathers the queued lines into one write. When the queue is empty it rests, so that under load
// the loops add lines to the queue without waking this thread for each one.
class BatchingSink final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  explicit BatchingSink(spdlog::details::thread_pool& queue) : queue_(queue) {}
  bool holds_lines() const { return holds_lines_; }

 protected:
  void sink_it_(const spdlog::details::log_msg& line) override {
    holds_lines_ = true;
    batch_.append(line.payload.begin(), line.payload.end());
    const bool caught_up = queue_.queue_size() == 0;
    if (caught_up || batch_.size() > 32 * 1024) flush_();
    if (caught_up) std::this_thread::sleep_for(20ms);
  }

  void flush_() override {
    write_to_stderr(batch_);
    batch_.clear();
    holds_lines_ = false;
    const size_t overrun = queue_.overrun_counter();
    dropped_lines.add(static_cast<double>(overrun - std::exchange(counted_, overrun)));
  }

 private:
  spdlog::details::thread_pool& queue_;
  std::string batch_;
  std::atomic<bool> holds_lines_ = false;
  size_t counted_ = 0;
};

void block_signals() {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
}

struct Writer {
  std::shared_ptr<spdlog::details::thread_pool> queue =
      std::make_shared<spdlog::details::thread_pool>(max_queued_lines, 1, block_signals);
  std::shared_ptr<BatchingSink> sink = std::make_shared<BatchingSink>(*queue);
  std::shared_ptr<spdlog::async_logger> logger = std::make_shared<spdlog::async_logger>(
      "", sink, queue, spdlog::async_overflow_policy::overrun_oldest);
};

// Never destroyed: joining its thread at exit would hang on a stalled reader.
Writer* writer = nullptr;
std::atomic<Level> least_level = Level::info;
std::atomic<Format> line_format = Format::text;

void append_quoted(std::string& line, std::string_view text) {
  line += '"';
  for (const char c : printable(text)) {
    if (c == '"' || c == '\\') line += '\\';
    line += c;
  }
  line += '"';
}

// With a separator after it.
void append_field(std::string& line, Format format, const Field& field) {
  const std::string_view value = field.value().substr(0, max_value_bytes);
  const auto is_plain = [](char c) {
    return c > ' ' && c < 0x7f && c != '"' && c != '\\' && c != '=';
  };
  const bool json = format == Format::json;
  if (json) line += '"';
  line += field.key();
  if (json) line += '"';
  line += json ? ':' : '=';
  if (field.is_number() || (!json && std::all_of(value.begin(), value.end(), is_plain))) {
    line += value;
  } else {
    append_quoted(line, value);
  }
  line += json ? ',' : ' ';
}

// The lines of one second share their stamp, so it is formatted once.
std::string_view time_stamp() {
  thread_local std::chrono::sys_seconds stamped_at;
  thread_local std::array<char, 32> stamp{};  // no destructor, so it lasts until the thread's end
  const auto now = std::chrono::floor<std::chrono::seconds>(wall_time());
  if (std::exchange(stamped_at, now) != now) format_time(now).copy(stamp.data(), stamp.size() - 1);
  return stamp.data();
}

}  // namespace

Field::Field(std::string_view name, Duration duration) : key_(name) {
  if (duration < 0ms) digits_[digit_count_++] = '-';
  append_number(std::abs(duration / 1s));
  // The 1 before the milliseconds keeps their leading zeros, and then makes way for the point.
  const size_t point = digit_count_;
  append_number(1000 + std::abs(duration.count() % 1000));
  digits_[point] = '.';
}

void configure(const Settings& settings) {
  least_level = settings.level;
  line_format = settings.format;
}

void start() {
  if (writer == nullptr) writer = new Writer;
}

void flush() {
  if (writer == nullptr) return;
  const Instant deadline = steady_time() + 1s;
  do {
    std::this_thread::sleep_for(5ms);
  } while ((writer->queue->queue_size() > 0 || writer->sink->holds_lines()) &&
           steady_time() < deadline);
}

void append_fields(std::string& line, Format format, Level level, std::string_view event,
                   std::span<const Field> fields) {
  append_field(line, format, {"level", level_names.at(static_cast<size_t>(level))});
  append_field(line, format, {"event", event});
  for (const Field& field : fields) {
    if (!field.value().empty()) append_field(line, format, field);
  }
  line.pop_back();
}

void write(Level level, std::string_view event, std::span<const Field> fields) {
  // journald stamps lines itself, and reads their priority from a prefix.
  static const bool to_journal = std::getenv("JOURNAL_STREAM") != nullptr;
  constexpr std::array<std::string_view, 3> priorities{"<6>", "<4>", "<3>"};
  if (level < least_level) return;
  const Format format = line_format;
  const bool json = format == Format::json;

  std::string line;
  line.reserve(320);
  if (to_journal) line += priorities.at(static_cast<size_t>(level));
  if (json) line += '{';
  if (json || !to_journal) append_field(line, format, {"time", time_stamp()});
  append_fields(line, format, level, event, fields);
  if (json) line += '}';
  line += '\n';
  if (writer == nullptr) return write_to_stderr(line);
  writer->logger->log(spdlog::level::info, spdlog::string_view_t(line));
}

bool Throttle::allow(Instant now) {
  Instant next = next_;
  return now >= next && next_.compare_exchange_strong(next, now + interval_);
}

}  // namespace mailmire::base::log

// The two processes exchange frames, each a 64-bit length and that many bytes. The helper first
// sends an empty frame when it is ready, or else the reason why it is not. A request is four
// frames: the limits, the extensions, the types and the message. The answer is an SMTP reply, or is
// empty.
#include "policy/filters/scan/helper.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <malloc.h>
#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <optional>
#include <vector>

#include "base/error.h"
#include "base/text.h"
#include "policy/filters/scan/sandbox.h"
#include "policy/filters/scan/scan.h"
#include "policy/filters/scan/search.h"

namespace mailmire::policy::filters::scan {
namespace {

constexpr std::string_view helper_name = "mailmire-scan";
// On the clock, for a helper that is stopped or starved. Its limit on CPU time is much lower.
constexpr base::Duration helper_timeout = 1min;
constexpr size_t messages_per_helper = 1000;
constexpr size_t max_reply_bytes = 500;

struct ScanNumbers {
  ScanLimits limits;
  uint64_t max_file_size;
};

// One end of the socket between the two. Its calls fail when the other end has gone, or is late.
class FrameChannel {
 public:
  explicit FrameChannel(int fd, std::optional<base::Instant> deadline = {})
      : fd_(fd), deadline_(deadline) {}

  bool send(std::string_view bytes) const {
    const uint64_t size = bytes.size();
    return send_all({reinterpret_cast<const char*>(&size), sizeof(size)}) && send_all(bytes);
  }

  std::optional<std::string> receive(size_t max_bytes = SIZE_MAX) const {
    uint64_t size = 0;
    if (!receive_all(reinterpret_cast<char*>(&size), sizeof(size)) || size > max_bytes) return {};
    std::string bytes(size, '\0');
    if (!receive_all(bytes.data(), size)) return {};
    return bytes;
  }

  bool is_late() const { return deadline_ && base::steady_time() >= *deadline_; }

 private:
  bool wait_until_ready(short events) const {
    if ((errno != EAGAIN && errno != EINTR) || is_late()) return false;
    pollfd watch{fd_, events, 0};
    ::poll(&watch, 1, deadline_ ? 1000 : -1);
    return true;
  }

  bool send_all(std::string_view bytes) const {
    while (!bytes.empty()) {
      const ssize_t sent = ::send(fd_, bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
      if (sent < 0 && !wait_until_ready(POLLOUT)) return false;
      bytes.remove_prefix(std::max<ssize_t>(sent, 0));
    }
    return true;
  }

  bool receive_all(char* into, size_t size) const {
    for (size_t have = 0; have < size;) {
      const ssize_t got = ::recv(fd_, into + have, size - have, MSG_DONTWAIT);
      if (got == 0 || (got < 0 && !wait_until_ready(POLLIN))) return false;
      have += std::max<ssize_t>(got, 0);
    }
    return true;
  }

  int fd_;
  std::optional<base::Instant> deadline_;
};

std::string join_rules(const std::set<std::string>& rules) {
  std::string text;
  for (const std::string& rule : rules) text.append(rule).append(" ");
  return text;
}

std::set<std::string> split_rules(std::string_view text) {
  std::set<std::string> rules;
  for (std::string_view rule; !(rule = base::take_word(text)).empty();) rules.emplace(rule);
  return rules;
}

bool serve_one_message(const FrameChannel& channel) {
  const auto packed = channel.receive();
  const auto extensions = channel.receive();
  const auto types = channel.receive();
  const auto message = channel.receive();
  if (!message || !packed || packed->size() != sizeof(ScanNumbers)) return false;
  ScanNumbers numbers{};
  std::memcpy(&numbers, packed->data(), sizeof(numbers));
  const FileRules rules{split_rules(extensions.value()), split_rules(types.value()),
                        numbers.max_file_size};
  // The search gives up by itself a little earlier. This ends a library call that never returns.
  const itimerval cpu_limit{
      .it_value = {.tv_sec = static_cast<time_t>(base::to_seconds(Search::max_cpu_time)) + 2}};
  ::setitimer(ITIMER_PROF, &cpu_limit, nullptr);
  return channel.send(scan_message(*message, rules, numbers.limits).value_or(""));
}

[[noreturn]] void run_helper(size_t memory) {
  const FrameChannel channel(STDIN_FILENO);
  try {
    load_libraries();
    enter_sandbox(memory);
  } catch (const std::exception& error) {
    channel.send(error.what());
    ::_exit(1);
  }
  channel.send("");
  try {
    while (serve_one_message(channel)) ::malloc_trim(0);
  } catch (const std::exception&) {
    ::_exit(2);
  }
  ::_exit(0);
}

// This runs before main(), so that any program that scans messages, such as a test, can be its own
// helper. The scanning code must therefore not use global objects that have constructors.
[[gnu::constructor(200)]] void become_helper_if_asked(int count, char** arguments) {
  if (count != 2 || arguments[0] != helper_name) return;
  run_helper(base::parse_number<size_t>(arguments[1]).value_or(0));
}

// The rest of the environment may hold secrets.
std::vector<char*> helper_environment() {
  std::vector<char*> kept;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    const std::string_view text = *variable;
    const std::string_view name = text.substr(0, text.find('='));
    if (name == "LD_LIBRARY_PATH" || name == "MAGIC" || name.ends_with("SAN_OPTIONS")) {
      kept.push_back(*variable);
    }
  }
  kept.push_back(nullptr);
  return kept;
}

// Returns 0, or the number of the error.
int spawn_helper(pid_t& pid, int socket, size_t memory) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, socket, STDIN_FILENO);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_adddup2(&files, STDOUT_FILENO, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  // systemd signals all of a service's processes at once, and the helper must finish its message.
  // It ends when its socket closes.
  sigset_t blocked;
  sigemptyset(&blocked);
  for (const int number : {SIGHUP, SIGINT, SIGTERM}) sigaddset(&blocked, number);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &blocked);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

  std::string name(helper_name);
  std::string bytes = std::to_string(memory);
  const std::array<char*, 3> arguments{name.data(), bytes.data(), nullptr};
  // This is the running version, even after an upgrade has replaced the program's file.
  const int error = posix_spawn(&pid, "/proc/self/exe", &files, &attributes, arguments.data(),
                                helper_environment().data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  return error;
}

// Room for the message and its decoded parts, for what is unpacked, and for the decompressors.
size_t memory_for(size_t message_bytes, const ScanLimits& limits) {
  constexpr size_t step = 64 << 20;
  return (6 + 4 * (message_bytes / step + 1)) * step + 3 * limits.unpacked_bytes;
}

// A helper that a message has taken over must not be able to add lines to our reply.
bool is_refusal_text(std::string_view reply) {
  return (reply.starts_with("550 ") || reply.starts_with("552 ") || reply.starts_with("451 ")) &&
         std::all_of(reply.begin(), reply.end(), base::is_printable_ascii);
}

}  // namespace

Objection HelperProcess::scan(std::string_view message, const FileRules& rules,
                              const ScanLimits& limits) {
  const size_t memory = memory_for(message.size(), limits);
  // An idle helper sends nothing, so its socket is readable only if it has died.
  pollfd idle{socket_.get(), POLLIN, 0};
  if (pid_ == 0 || memory != memory_ || messages_ == messages_per_helper ||
      ::poll(&idle, 1, 0) > 0) {
    start(memory);
  }
  ++messages_;

  const FrameChannel channel(socket_.get(), base::steady_time() + helper_timeout);
  const ScanNumbers numbers{limits, rules.max_size};
  const bool sent = channel.send({reinterpret_cast<const char*>(&numbers), sizeof(numbers)}) &&
                    channel.send(join_rules(rules.extensions)) &&
                    channel.send(join_rules(rules.types)) && channel.send(message);
  Objection reply = sent ? channel.receive(max_reply_bytes) : std::nullopt;
  if (reply && reply->empty()) return std::nullopt;
  if (reply && is_refusal_text(*reply)) return reply;
  const std::string end = stop();
  throw HelperFailed(channel.is_late() ? "the helper process did not answer in time"
                                       : "the helper process " + end);
}

void HelperProcess::start(size_t memory) {
  stop();
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    base::throw_errno("cannot start the helper process");
  }
  socket_ = base::Fd(ends[0]);
  pid_t started = 0;
  const int error = spawn_helper(started, base::Fd(ends[1]).get(), memory);
  if (error != 0) {
    throw std::runtime_error("cannot start the helper process: " + base::error_text(error));
  }
  pid_ = started;
  memory_ = memory;
  messages_ = 0;
  const auto problem =
      FrameChannel(socket_.get(), base::steady_time() + helper_timeout).receive(max_reply_bytes);
  if (problem && problem->empty()) return;
  const std::string end = stop();
  throw std::runtime_error("cannot start the helper process: " + problem.value_or("it " + end));
}

std::string HelperProcess::stop() {
  socket_.reset();
  if (pid_ == 0) return {};
  ::kill(pid_, SIGKILL);
  int status = 0;
  while (::waitpid(pid_, &status, 0) < 0 && errno == EINTR) {
  }
  pid_ = 0;
  if (!WIFSIGNALED(status)) return fmt::format("ended with status {}", WEXITSTATUS(status));
  return WTERMSIG(status) == SIGPROF ? "ran out of time"
                                     : fmt::format("died of signal {}", WTERMSIG(status));
}

}  // namespace mailmire::policy::filters::scan

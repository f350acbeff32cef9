// Real stores for tests: a folder for the embedded one, and Redis servers alone or in a cluster.
#pragma once

#include <gtest/gtest.h>
#include <hiredis/hiredis.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <filesystem>
#include <future>
#include <set>
#include <thread>

#include "base/handle.h"
#include "base/text.h"
#include "store/redis/slots.h"
#include "store/store.h"

namespace mailmire::store {

// For what another thread or process does in its own time.
inline bool eventually(const std::function<bool()>& condition) {
  const base::Instant limit = base::steady_time() + 30s;
  while (!condition()) {
    if (base::steady_time() > limit) return false;
    std::this_thread::sleep_for(2ms);
  }
  return true;
}

class Folder {
 public:
  Folder() { EXPECT_NE(::mkdtemp(path_.data()), nullptr); }
  Folder(const Folder&) = delete;
  ~Folder() { std::filesystem::remove_all(path_); }
  const std::string& path() const { return path_; }

 private:
  std::string path_ = "/tmp/mailmire-test-store-XXXXXX";
};

// A free port on the loopback address. It stays reserved, except for a server with SO_REUSEADDR.
class ReservedPort {
 public:
  ReservedPort() {
    sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    const int on = 1;
    ::setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    EXPECT_EQ(::bind(socket_.get(), reinterpret_cast<sockaddr*>(&address), size), 0);
    ::getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&address), &size);
    number = ntohs(address.sin_port);
  }
  std::string text() const { return std::to_string(number); }

  uint16_t number = 0;

 private:
  base::Fd socket_{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
};

class RedisServer {
 public:
  // Valkey where Debian has it, unless MAILMIRE_REDIS=redis.
  static std::string program() {
    const char* tools = std::getenv("MAILMIRE_TOOLS");
    const char* wanted = std::getenv("MAILMIRE_REDIS");
    const std::string folder =
        std::string(tools != nullptr ? tools : MAILMIRE_SOURCE_DIR "/build/tools") + "/usr/bin/";
    if (wanted != nullptr) return folder + wanted + "-server";
    return folder +
           (std::filesystem::exists(folder + "valkey-server") ? "valkey-server" : "redis-server");
  }

  // Skips the test if there is no server to run, or fails it when CI is set.
  static void require() {
    if (std::filesystem::exists(program())) return;
    if (std::getenv("CI") != nullptr) FAIL() << "needs " << program();
    GTEST_SKIP() << "needs " << program() << ", which ./dev test fetches";
  }

  ~RedisServer() { kill(); }

  // Call one of these before start(). The unix socket stays, for ask().
  void use_tls() {
    const std::string file = folder_.path() + "/tls.pem";
    const std::string make =
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 2>/dev/null -keyout " +
        file + " -out " + file;
    ASSERT_EQ(std::system(make.c_str()), 0);
    tls_ = {file, file, file};
    options_ = {"--tls-port",     port_.text(), "--tls-cert-file",    file,
                "--tls-key-file", file,         "--tls-ca-cert-file", file};
  }
  void use_cluster() {
    options_ = {"--port",
                port_.text(),
                "--cluster-enabled",
                "yes",
                "--cluster-port",
                bus_port_.text(),
                "--cluster-require-full-coverage",
                "no"};
  }

  void start() {
    std::vector<std::string> words{program(),      "--port", "0",           "--bind", "127.0.0.1",
                                   "--unixsocket", socket(), "--save",      "",       "--logfile",
                                   "log",          "--dir",  folder_.path()};
    words.insert(words.end(), options_.begin(), options_.end());
    std::vector<char*> arguments(words.size() + 1);
    for (size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();
    pid_ = ::fork();
    if (pid_ == 0) {
      ::prctl(PR_SET_PDEATHSIG, SIGKILL);
      ::execv(arguments[0], arguments.data());
      ::_exit(1);
    }
    ASSERT_TRUE(eventually([this] { return ask("PING") == "PONG"; }));
  }

  Server address() const { return {"127.0.0.1", port_.number}; }
  std::string meet_command() const {
    return "CLUSTER MEET 127.0.0.1 " + port_.text() + " " + bus_port_.text();
  }

  void signal(int number) const { ::kill(pid_, number); }

  void freeze() const {
    signal(SIGSTOP);
    ::waitpid(pid_, nullptr, WUNTRACED);
  }

  void kill() {
    if (pid_ <= 0) return;
    signal(SIGKILL);
    ::waitpid(std::exchange(pid_, 0), nullptr, 0);
  }

  // One plain command, as a messenger would send it. Of a list, the first item.
  std::string ask(const std::string& command) const {
    const base::Handle<redisContext, redisFree> context(redisConnectUnix(socket().c_str()));
    if (context->err != 0) return "unreachable";
    const base::Handle<void, freeReplyObject> owner(redisCommand(context.get(), command.c_str()));
    const auto* reply = static_cast<const redisReply*>(owner.get());
    if (reply != nullptr && reply->elements > 0) reply = reply->element[0];
    if (reply == nullptr || reply->type == REDIS_REPLY_NIL) return "nil";
    return reply->str != nullptr ? reply->str : std::to_string(reply->integer);
  }

  // With a deadline that a busy machine meets.
  Settings settings() const {
    if (tls_) return {.redis = "rediss", .servers = {address()}, .tls = tls_, .deadline = 20s};
    return {.redis = "unix://" + socket(), .servers = {{.host = socket()}}, .deadline = 20s};
  }

 private:
  std::string socket() const { return folder_.path() + "/socket"; }

  Folder folder_;
  ReservedPort port_;
  ReservedPort bus_port_;
  std::vector<std::string> options_;
  std::optional<TlsFiles> tls_;
  pid_t pid_ = 0;
};

// Three masters. Forming one takes seconds, so the tests share it, and each leaves it working.
class RedisCluster {
 public:
  static RedisCluster& empty() {
    static RedisCluster cluster;
    for (const RedisServer& node : cluster.nodes) {
      EXPECT_TRUE(eventually([&] {
        const std::string info = node.ask("CLUSTER INFO");
        return info.find("cluster_state:ok") != std::string::npos &&
               info.find("cluster_slots_ok:16384") != std::string::npos;
      }));
      node.ask("FLUSHALL");
    }
    return cluster;
  }

  Settings settings() const {
    return {.redis = "cluster", .servers = {nodes[0].address()}, .cluster = true, .deadline = 20s};
  }

  // The node that has one of the store's keys.
  size_t owner_of(const std::string& key) const {
    size_t node = 0;
    while (nodes.at(node).ask("EXISTS mm:v1:" + key).starts_with("MOVED")) ++node;
    return node;
  }
  // A new subject whose keys are on that node.
  std::string subject_on(size_t node) {
    std::string subject;
    do {
      subject = "{s" + std::to_string(++subjects_) + "}";
    } while (owner_of(subject) != node);
    return subject;
  }
  // The three steps of moving a subject's slot, as redis-cli takes them.
  void begin_move(const std::string& subject, size_t from, size_t to) const {
    set_slot(to, subject, "IMPORTING", from);
    set_slot(from, subject, "MIGRATING", to);
  }
  void move_key(const std::string& key, size_t from, size_t to) const {
    const std::string port = std::to_string(nodes.at(to).address().port);
    EXPECT_EQ(nodes.at(from).ask("MIGRATE 127.0.0.1 " + port + " mm:v1:" + key + " 0 20000"), "OK");
  }
  void end_move(const std::string& subject, size_t to) const {
    for (size_t i = 0; i < nodes.size(); ++i) {
      set_slot((to + i) % nodes.size(), subject, "NODE", to);
    }
    // A master that takes a slot raises its epoch past the highest that it knows. If it has not
    // heard of the last move, its claim can lose, and the nodes then disagree for good.
    EXPECT_TRUE(eventually([this] {
      const auto first = claims_known_to(nodes[0]);
      return first == claims_known_to(nodes[1]) && first == claims_known_to(nodes[2]);
    }));
  }

  // Tells only the owner, so that each of the two names the other. end_move() mends it.
  void disown(const std::string& subject, size_t from, size_t to) const {
    set_slot(from, subject, "NODE", to);
  }

  std::array<RedisServer, 3> nodes;

 private:
  RedisCluster() {
    const std::array ranges{"0 5460", "5461 10922", "10923 16383"};
    for (size_t i = 0; i < nodes.size(); ++i) {
      nodes.at(i).use_cluster();
      nodes.at(i).start();
      nodes.at(i).ask("CLUSTER SET-CONFIG-EPOCH " + std::to_string(i + 1));
      nodes.at(i).ask(std::string("CLUSTER ADDSLOTSRANGE ") + ranges.at(i));
      for (size_t other = 0; other < i; ++other) nodes.at(i).ask(nodes.at(other).meet_command());
    }
  }

  // Each master's name, epoch and slots.
  static std::set<std::string> claims_known_to(const RedisServer& node) {
    std::set<std::string> claims;
    const std::string table = node.ask("CLUSTER NODES");
    for (const std::string_view row : base::split(table, '\n')) {
      const auto words = base::split(row, ' ');
      if (words.size() < 8) continue;
      std::string claim = std::string(words[0]).append(" ").append(words[6]);
      for (size_t i = 8; i < words.size(); ++i) claim.append(" ").append(words[i]);
      claims.insert(claim);
    }
    return claims;
  }

  void set_slot(size_t on, const std::string& subject, const std::string& state,
                size_t node) const {
    EXPECT_EQ(nodes.at(on).ask("CLUSTER SETSLOT " + std::to_string(redis::hash_slot(subject)) +
                               " " + state + " " + nodes.at(node).ask("CLUSTER MYID")),
              "OK");
  }

  unsigned subjects_ = 0;
};

// Submits a batch as the mail path does, and waits for its results.
inline Results ordinary(Store& store, Batch batch) {
  const auto promise = std::make_shared<std::promise<Results>>();
  store.submit(std::move(batch), [promise](Results got) { promise->set_value(std::move(got)); });
  return promise->get_future().get();
}

// The outcome of one operation: once(store, now, &Batch::get, "key").
template <typename Method, typename... Arguments>
Cell once(Store& store, base::Time now, Method method, Arguments... arguments) {
  Batch batch(now);
  (batch.*method)(std::move(arguments)...);
  return ordinary(store, std::move(batch))[0];
}

}  // namespace mailmire::store

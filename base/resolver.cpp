#include "base/resolver.h"

#include <ares.h>
#include <arpa/nameser.h>
#include <netdb.h>

#include <algorithm>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <stdexcept>

#include "base/crypto.h"
#include "base/handle.h"
#include "base/loop.h"
#include "base/text.h"

namespace mailmire::base {
namespace {

using DnsOutcome = Resolver::Outcome;
using DnsPacket = std::span<const unsigned char>;

DnsOutcome dns_outcome(int status) {
  if (status == ARES_SUCCESS) return DnsOutcome::found;
  const bool absent = status == ARES_ENOTFOUND || status == ARES_ENODATA;
  return absent ? DnsOutcome::absent : DnsOutcome::failed;
}

Resolver::Addresses parse_dns_addresses(int status, DnsPacket packet, bool v4) {
  if (status != ARES_SUCCESS) return {dns_outcome(status)};
  const int size = static_cast<int>(packet.size());
  hostent* parsed = nullptr;
  status = v4 ? ares_parse_a_reply(packet.data(), size, &parsed, nullptr, nullptr)
              : ares_parse_aaaa_reply(packet.data(), size, &parsed, nullptr, nullptr);
  const Handle<hostent, ares_free_hostent> host(parsed);
  if (status != ARES_SUCCESS) return {dns_outcome(status)};
  std::vector<Address> addresses;
  for (char** each = host->h_addr_list; *each != nullptr; ++each) {
    addresses.push_back(Address::from_bytes({reinterpret_cast<uint8_t*>(*each), v4 ? 4U : 16U}));
  }
  // An alias that leads nowhere parses as a success.
  return {addresses.empty() ? DnsOutcome::absent : DnsOutcome::found, std::move(addresses)};
}

Resolver::Names parse_dns_name(int status, DnsPacket packet, const Address& address) {
  hostent* parsed = nullptr;
  if (status == ARES_SUCCESS) {
    status = ares_parse_ptr_reply(packet.data(), static_cast<int>(packet.size()),
                                  address.bytes().data(), static_cast<int>(address.bytes().size()),
                                  address.is_v4() ? AF_INET : AF_INET6, &parsed);
    // c-ares calls a name with odd characters a bad response, but asking again would not help.
    if (status == ARES_EBADRESP) status = ARES_ENODATA;
  }
  const Handle<hostent, ares_free_hostent> host(parsed);
  if (status == ARES_SUCCESS && !is_host_name(host->h_name)) status = ARES_ENODATA;
  if (status != ARES_SUCCESS) return {dns_outcome(status), {}, dns_outcome(status), {}};
  return {.reverse_outcome = DnsOutcome::found, .reverse = host->h_name};
}

}  // namespace

bool is_host_name(std::string_view name) {
  const auto is_allowed = [](char c) {
    return is_digit(c) || (lower(c) >= 'a' && lower(c) <= 'z') || c == '-' || c == '_';
  };
  if (name.size() > 253 || name.find_first_not_of("0123456789.") == name.npos) return false;
  const std::vector<std::string_view> labels = split(name, '.');
  return std::all_of(labels.begin(), labels.end(), [&](std::string_view label) {
    return !label.empty() && label.size() <= 63 && label.front() != '-' && label.back() != '-' &&
           std::all_of(label.begin(), label.end(), is_allowed);
  });
}

std::string reversed_name(const Address& address, std::string_view zone) {
  std::string name(zone);
  for (const uint8_t byte : address.bytes()) {
    if (address.is_v4()) {
      name.insert(0, std::to_string(byte) + '.');
    } else {
      const std::string digits = to_hex(std::string(1, static_cast<char>(byte)));
      name.insert(0, std::string{digits[1], '.', digits[0], '.'});
    }
  }
  return name;
}

// Its state belongs to its own thread, which ask(), after() and stop() post to.
class Resolver::Channel {
 public:
  using Answered = std::function<void(int status, DnsPacket)>;

  explicit Channel(const std::vector<Endpoint>& servers) {
    ares_options options{};
    options.timeout = 1000;  // doubled for each further try
    options.tries = 3;
    options.sock_state_cb_data = this;
    options.sock_state_cb = [](void* self, ares_socket_t fd, int reading, int writing) {
      static_cast<Channel*>(self)->watch(fd, reading != 0, writing != 0);
    };
    static const int library_status = ares_library_init(ARES_LIB_INIT_ALL);
    ares_channel channel = nullptr;
    int status = library_status;
    if (status == ARES_SUCCESS) {
      status = ares_init_options(&channel, &options,
                                 ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
    }
    channel_.reset(channel);
    if (status == ARES_SUCCESS && !servers.empty()) status = use(servers);
    if (status != ARES_SUCCESS) {
      throw std::runtime_error(std::string("cannot set up DNS look-ups: ") + ares_strerror(status));
    }
  }

  ~Channel() { stop(); }

  void stop() {
    post(
        [this] {
          channel_.reset();  // which fails whatever is outstanding
          while (!delayed_.empty()) run_delayed(delayed_.begin());
        },
        true);
    thread_.join();
  }

  void ask(const std::string& name, int type, Instant deadline, const Answered& answered) {
    if (!post([=, this] { send(name, type, deadline, answered); })) answered(ARES_ECANCELLED, {});
  }

  void after(Duration delay, const Task& task) {
    const bool posted = post([=, this] {
      const auto entry = delayed_.emplace(delayed_.end());
      entry->task = task;
      entry->timer.emplace(thread_.loop(), [this, entry] { run_delayed(entry); }).start(delay);
    });
    if (!posted) task();
  }

  // For a question that follows from an answer.
  void send(const std::string& name, int type, Instant deadline, Answered answered) {
    if (!channel_ || outstanding_ >= max_outstanding) return answered(ARES_EREFUSED, {});
    auto query = std::make_unique<Query>(*this, std::move(answered));
    query->deadline.start(deadline - steady_time());
    ares_query(channel_.get(), name.c_str(), ns_c_in, type, take_answer, query.release());
    schedule_retries();
  }

 private:
  // c-ares cannot cancel one query, so a query outlives its deadline, in silence.
  struct Query {
    Query(Channel& owner, Answered callback)
        : channel(owner),
          answered(std::move(callback)),
          deadline(owner.thread_.loop(), [this] { finish(ARES_ETIMEOUT, {}); }) {
      ++channel.outstanding_;
    }
    ~Query() { --channel.outstanding_; }

    void finish(int status, DnsPacket packet) {
      if (answered) std::exchange(answered, nullptr)(status, packet);
    }

    Channel& channel;
    Answered answered;
    Timer deadline;
  };

  struct Delayed {
    Task task;
    std::optional<Timer> timer;
  };

  bool post(Task task, bool is_last = false) {
    const std::lock_guard lock(mutex_);
    if (stopped_) return false;
    stopped_ = is_last;
    thread_.loop().post(std::move(task));
    return true;
  }

  void run_delayed(std::list<Delayed>::iterator entry) {
    const Task task = std::move(entry->task);
    delayed_.erase(entry);
    task();
  }

  static void take_answer(void* owned, int status, int /*timeouts*/, unsigned char* packet,
                          int size) {
    const std::unique_ptr<Query> query(static_cast<Query*>(owned));
    query->finish(status, {packet, static_cast<size_t>(size)});
  }

  int use(const std::vector<Endpoint>& servers) {
    std::string list;
    for (const Endpoint& server : servers) list += (list.empty() ? "" : ",") + server.text();
    return ares_set_servers_ports_csv(channel_.get(), list.c_str());
  }

  void watch(int fd, bool reading, bool writing) {
    readers_.erase(fd);
    writers_.erase(fd);
    if (reading) {
      readers_.try_emplace(fd, thread_.loop(), fd, FdWatch::For::reading,
                           [this, fd] { process(fd, ARES_SOCKET_BAD); });
    }
    if (writing) {
      writers_.try_emplace(fd, thread_.loop(), fd, FdWatch::For::writing,
                           [this, fd] { process(ARES_SOCKET_BAD, fd); });
    }
  }

  void process(int readable, int writable) {
    if (channel_) ares_process_fd(channel_.get(), readable, writable);
  }

  // A steady tick, since ares_timeout() walks every query each time it is asked.
  void schedule_retries() {
    if (outstanding_ == 0 || std::exchange(retry_is_due_, true)) return;
    retry_.start(250ms);
  }

  std::mutex mutex_;
  bool stopped_ = false;
  LoopThread thread_{"dns"};
  Timer retry_{thread_.loop(), [this] {
                 retry_is_due_ = false;
                 process(ARES_SOCKET_BAD, ARES_SOCKET_BAD);
                 schedule_retries();
               }};
  bool retry_is_due_ = false;
  size_t outstanding_ = 0;
  std::list<Delayed> delayed_;
  std::map<int, FdWatch> readers_;
  std::map<int, FdWatch> writers_;
  Handle<ares_channeldata, ares_destroy> channel_;
};

Resolver::Resolver(const std::vector<Endpoint>& servers)
    : channel_(std::make_unique<Channel>(servers)) {}

Resolver::~Resolver() = default;

void Resolver::stop() { channel_->stop(); }

void Resolver::after(Duration delay, const std::function<void()>& task) {
  channel_->after(delay, task);
}

void Resolver::find_ipv4(const std::string& name, Duration timeout,
                         std::function<void(Addresses)> done) {
  channel_->ask(name, ns_t_a, steady_time() + timeout,
                [done = std::move(done)](int status, DnsPacket packet) {
                  done(parse_dns_addresses(status, packet, true));
                });
}

void Resolver::find_names(const Address& address, Duration timeout,
                          std::function<void(Names)> done) {
  const Instant deadline = steady_time() + timeout;
  const bool v4 = address.is_v4();
  const auto confirm = [=, channel = channel_.get(), done = std::move(done)](int status,
                                                                             DnsPacket ptr) {
    const Names names = parse_dns_name(status, ptr, address);
    if (names.reverse_outcome != Outcome::found) return done(names);
    channel->send(
        names.reverse, v4 ? ns_t_a : ns_t_aaaa, deadline,
        [=](int forward_status, DnsPacket packet) {
          const Addresses forward = parse_dns_addresses(forward_status, packet, v4);
          const auto& all = forward.addresses;
          if (std::find(all.begin(), all.end(), address) != all.end()) {
            return done({Outcome::found, names.reverse, Outcome::found, names.reverse});
          }
          const bool failed = forward.outcome == Outcome::failed;
          done({Outcome::found, names.reverse, failed ? Outcome::failed : Outcome::absent, {}});
        });
  };
  channel_->ask(reversed_name(address, v4 ? "in-addr.arpa" : "ip6.arpa"), ns_t_ptr, deadline,
                confirm);
}

}  // namespace mailmire::base

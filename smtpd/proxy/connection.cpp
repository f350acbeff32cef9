#include "smtpd/proxy/connection.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "policy/policy.h"
#include "smtpd/bounce_scope.h"
#include "smtpd/proxy/worker.h"

namespace mailmire::smtpd {
namespace {

uint32_t low_bits_of(base::Instant time) {
  return static_cast<uint32_t>(time.time_since_epoch().count());
}

}  // namespace

Connection::Connection(base::Fd socket, const base::Endpoint& peer, size_t listener)
    : peer_(peer),
      listener_(static_cast<uint8_t>(listener)),
      stream_(std::move(socket)),
      unpacked_(std::make_unique<Unpacked>()) {
  ClientState& state = unpacked_->client;
  state.record.id = ++worker().shared().last_session_id;
  state.record.rule = "none";
  state.facts.has_sender = false;
  state.opened = worker().reactor().now();
  slowness_left_ms_ = static_cast<uint16_t>(snapshot().settings.tarpit.slow_total.count());
}

Connection::~Connection() = default;

Worker& Connection::worker() { return Worker::of_this_thread(); }
io::Reactor& Connection::reactor() const { return worker().reactor(); }
const Snapshot& Connection::snapshot() { return worker().snapshot(); }

const ListenerSettings& Connection::listener() const {
  return snapshot().settings.listeners[listener_];
}

const std::shared_ptr<backend::Backend>& Connection::backend() const {
  return snapshot().backend_of_listener[listener_];
}

const base::Endpoint& Connection::destination() {
  ClientState& state = client();
  if (!state.destination) state.destination = state.proxied_to;
  if (state.destination) return *state.destination;
  const base::Endpoint& bound = listener().address;
  const bool is_exact = !bound.address.is_wildcard() && bound.port != 0;
  state.destination = is_exact ? bound : base::Endpoint::of_socket(stream_.fd());
  return *state.destination;
}

ClientState& Connection::client() {
  unpack_client();
  return unpacked_->client;
}

void Connection::unpack_client() {
  if (unpacked_) return;
  unpacked_ = std::make_unique<Unpacked>(Unpacked{unpack(packed_), nullptr});
  packed_.reset();
  ClientState& state = unpacked_->client;
  state.facts.client = peer_.address;
  state.facts.role = listener().role;
  stream_.put_back(std::exchange(state.pipelined, {}));
}

void Connection::pack_client() {
  if (!unpacked_ || unpacked_->relayer) return;
  // A real server sends DATA along with RCPT. A buffer for that would cost more than all the rest.
  constexpr size_t most_pipelined_bytes = 256;
  if (!pacer_.done() && !stream_.is_readable() && stream_.input().size() <= most_pipelined_bytes) {
    unpacked_->client.pipelined = stream_.input();
    stream_.consume(stream_.input().size());
  }
  packed_ = pack(unpacked_->client);
  unpacked_.reset();
}

void Connection::set_relayer(std::unique_ptr<Relayer> relayer) {
  if (relayer) unpack_client();
  if (unpacked_) unpacked_->relayer = std::move(relayer);
}

SessionView Connection::view() const {
  const auto view_of = [this](const ClientState& state) {
    SessionView view = state.summary();
    view.client = peer_.address;
    view.port = peer_.port;
    view.state = name(state_);
    view.age = now() - state.opened;
    view.held += time_in_trap();
    return view;
  };
  return unpacked_ ? view_of(unpacked_->client) : view_of(unpack(packed_));
}

base::Duration Connection::time_in_trap() const {
  return base::Duration(is_trapped() ? low_bits_of(now()) - trapped_at_ms_ : 0);
}

void Connection::set_state(State state) {
  if (state == state_) return;
  if (is_trapped() || state == State::trapped) {
    worker().count_trapped(is_trapped() ? -1 : 1);
    client().record.held += time_in_trap();
    trapped_at_ms_ = low_bits_of(now());
  }
  count_change_of_state(std::exchange(state_, state), state);
}

void Connection::enter_trap(const policy::Verdict& verdict) {
  const policy::Stage stage = client().stage;
  const bool learns = verdict.provisional && stage < policy::Stage::rcpt;
  trap_ =
      learns ? tarpit::Trap::learning() : tarpit::Trap::holding(bounce_scope_for(verdict, stage));
  may_be_released_ = snapshot().policy->may_release(verdict.rule);
  periods_at_review_ = 0;
  set_state(State::trapped);
  set_activity(ConnectionTable::Activity::trapped);
  if (worker().draining()) end(Ending::shutdown);
  if (!learns) limit_socket_buffers();
}

// This bounds what a flood, or never reading, can pin in the kernel. It cannot be undone, so it is
// not for a client that may yet send a message.
void Connection::limit_socket_buffers() {
  if (may_be_released_) return;
  const int least = 1;  // the kernel rounds it up
  setsockopt(stream_.fd(), SOL_SOCKET, SO_RCVBUF, &least, sizeof least);
  setsockopt(stream_.fd(), SOL_SOCKET, SO_SNDBUF, &least, sizeof least);
}

void Connection::set_activity(ConnectionTable::Activity activity) {
  if (has_slot()) worker().shared().table.set_activity(*this, activity);
}

void Connection::treat_as_client() {
  if (!is_health_check_) return;
  is_health_check_ = false;
  count_connection();
}

// Commands are read in small steps, so that a client that floods has little of it in our memory.
std::optional<std::string> Connection::take_line(size_t limit) {
  const std::span<char> room = reactor().scratch().first(is_trapped() ? 512 : 4096);
  if (stream_.input().empty() && !has_ended()) {
    // What has come is nearly always one whole line, which needs no buffer.
    const std::string_view bytes = stream_.receive(room);
    if (bytes.ends_with('\n') && bytes.size() <= limit && bytes.find('\n') + 1 == bytes.size()) {
      return std::string(bytes);
    }
    stream_.put_back(bytes);
  }
  do {
    const std::string_view input = stream_.input().substr(0, limit);
    const size_t end_at = input.find('\n');
    if (end_at != std::string_view::npos || input.size() == limit) {
      std::string line(input.substr(0, std::min(end_at, limit - 1) + 1));
      stream_.consume(line.size());
      return line;
    }
  } while (!has_ended() && stream_.fill(room));
  if (stream_.ended()) end(Ending::hangup);
  return std::nullopt;
}

io::Task<std::string_view> Connection::read_bytes(uint64_t most) {
  give_client_time();
  while (!has_ended()) {
    stream_.flush();
    const std::span<char> room =
        reactor().scratch().first(std::min<uint64_t>(most, reactor().scratch().size()));
    std::string_view bytes = stream_.input().substr(0, room.size());
    stream_.consume(bytes.size());
    if (bytes.empty()) bytes = stream_.receive(room);
    if (!bytes.empty()) co_return bytes;
    if (stream_.ended()) end(Ending::hangup);
    await_client();
    if (!has_ended()) co_await next_event(deadline_);
  }
  co_return std::string_view();
}

void Connection::give_client_time() {
  if (has_ended() || !pacer_.done()) return;
  const bool may_leave = worker().draining() && !(relayer() && relayer()->in_transaction());
  deadline_ = now() + (may_leave ? grace : snapshot().settings.timeouts.idle);
}

void Connection::await_client() {
  if (now() < deadline_) {
    reactor().wake_by(*this, deadline_);
  } else if (worker().draining()) {
    end_for_shutdown();
  } else {
    end(Ending::timeout, "421 4.4.2", "Error: timeout exceeded");
  }
}

io::Task<> Connection::hold(base::Duration delay) {
  const base::Instant until = now() + delay;
  while (now() < until && !has_ended()) {
    co_await next_event(until);
    watch_for_leaving();
  }
}

void Connection::say(const wire::Reply& reply) {
  if (has_ended()) return;
  stream_.send(reply.text);
  // Postfix closes after either, and so must we.
  if (reply.code == 421 || reply.code == 521) end(Ending::backend);
}

void Connection::expect_tls() {
  tls_is_next_ = true;
  stream_.receive(reactor().scratch());
  stream_.consume(stream_.input().size());
  ClientState& state = client();
  state.helo_line.clear();
  state.facts.helo.clear();
  state.facts.account.clear();
  state.facts.authenticated = false;
}

void Connection::end(Ending ending, std::string_view status, std::string_view text) {
  if (has_ended()) return;
  ending_ = ending;
  deadline_ = now() + grace;
  if (status.empty() || is_trapped() || is_silent_) return;
  const bool expects_tls = listener().implicit_tls && !stream_.is_tls();
  if (expects_tls || stream_.is_shaking_hands()) return;
  stream_.send(pacer_.rest());
  stream_.send(fmt::format("{} {} {}\r\n", status, snapshot().settings.hostname, text));
}

}  // namespace mailmire::smtpd

#include "smtpd/proxy/pipe.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <chrono>
#include <utility>

#include "base/text.h"
#include "smtpd/proxy/dialling.h"
#include "smtpd/proxy/verdicts.h"
#include "smtpd/proxy/worker.h"

namespace mailmire::smtpd {

std::optional<std::string> Pipe::take_command() {
  return connection_.take_line(Connection::snapshot().settings.limits.line_length);
}

void Pipe::note_backend(uint32_t events) {
  if (link_) {
    link_->note(events);
  } else {
    postfix_.note(events);
  }
}

io::Task<> Pipe::run_from_first_byte() {
  const wire::Reply greeting = co_await dial();
  if (link_->closed()) co_return refuse(greeting);
  connection_.stream().send(greeting.text);
  co_await move_bytes();
}

io::Task<> Pipe::serve(const std::string& line, const wire::Command& command) {
  using wire::Verb;
  if (connection_.is_health_check() && command.verb() == Verb::quit) {
    connection_.say("221 2.0.0 Bye");
    co_return connection_.end(Ending::quit);
  }
  connection_.treat_as_client();
  check_manners(connection_, command, false);
  const bool is_hello = (command.verb() == Verb::ehlo || command.verb() == Verb::helo) &&
                        !command.arguments().empty();
  if (is_hello) {
    connection_.client().note_hello(command);
    const policy::Verdict verdict = co_await consult(connection_, policy::Stage::helo);
    const bool passes = co_await enforce(connection_, verdict);
    if (!passes && !connection_.is_trapped()) connection_.end(Ending::limit);
    if (!passes) co_return;
  }
  if (is_hello && line.ends_with('\n')) {
    co_await pass_hello(line);
    co_return;
  }
  // Leaving out EHLO is no way around the delay.
  if (connection_.state() == State::slowed && command.verb() != Verb::quit) {
    co_await connection_.hold(connection_.slowness_left() / 3);
  }
  const wire::Reply greeting = co_await dial();
  if (greeting.code != 220) co_return refuse(greeting);
  connection_.stream().put_back(line);
  co_await move_bytes();
}

// A slowed client's drip comes before Postfix is dialled, and Postfix's reply then ends it.
io::Task<> Pipe::pass_hello(const std::string& line) {
  io::Stream& client = connection_.stream();
  const bool drips = connection_.state() == State::slowed;
  if (drips) co_await drip_first_lines();
  if (connection_.has_ended()) co_return;

  wire::Reply reply = co_await dial();
  const bool is_admitted = reply.code == 220;
  if (is_admitted) {
    const std::string first_bytes = line + std::string(client.input());
    client.consume(client.input().size());
    reply = co_await link_->ask_first(first_bytes);
  }
  // All lines of a reply must have one code, so the drip is ended, and a refusal follows it.
  const bool spoils_drip = drips && reply.code != 250;
  if (spoils_drip) client.send("250 OK\r\n");
  if (!is_admitted || link_->closed() || spoils_drip) co_return refuse(reply);

  const bool repeats_first_line = drips && reply.text.starts_with("250-");
  const size_t start = repeats_first_line ? reply.text.find('\n') + 1 : 0;
  client.send(std::string_view(reply.text).substr(start));
  handover_is_proven_ = true;
  co_await move_bytes();
}

io::Task<> Pipe::drip_first_lines() {
  const auto hello = Connection::snapshot().drippable(connection_.backend()->offer(false).reply);
  connection_.drip(std::make_shared<std::string>(hello->substr(0, hello->find('\n') + 1)));
  return connection_.paced();
}

// Returns Postfix's greeting, or our 421.
io::Task<wire::Reply> Pipe::dial() {
  const auto start = std::chrono::steady_clock::now();
  connection_.set_activity(ConnectionTable::Activity::busy);
  backend::Introduction introduction = co_await introduce(connection_, Relay::transparent);
  link_.emplace(connection_, connection_.backend(), Connection::snapshot().settings.timeouts);
  wire::Reply greeting = co_await link_->open_pipe(introduction, evict_for_descriptor());
  connection_.client().added_latency += std::chrono::steady_clock::now() - start;
  if (connection_.state() == State::waiting) connection_.set_state(State::relaying);
  co_return greeting;
}

void Pipe::refuse(const wire::Reply& reply) {
  connection_.say(reply);
  connection_.end(Ending::backend);
}

io::Task<> Pipe::move_bytes() {
  constexpr size_t bytes_in_a_turn = 256 * 1024;
  postfix_ = link_->take_stream();
  link_.reset();
  is_piping_ = true;
  connection_.fall_silent();

  base::Instant last_move = connection_.now();
  for (size_t in_this_turn = 0; !connection_.has_ended();) {
    size_t moved = move_to_postfix();
    moved += move_to_client();
    in_this_turn += moved;
    if (moved > 0) last_move = connection_.now();
    if (moved > 0 && in_this_turn < bytes_in_a_turn) continue;

    in_this_turn = 0;
    const base::Instant limit = last_move + patience();
    if (postfix_.ended()) {
      postfix_.close_by_reset();
      connection_.end(client_has_finished_ ? Ending::hangup : Ending::closed);
    } else if (connection_.now() >= limit) {
      connection_.end(Connection::worker().draining() ? Ending::shutdown : Ending::timeout);
    }
    postfix_.trim();
    const base::Instant wake = moved > 0 ? connection_.now() : limit;
    if (!connection_.has_ended()) co_await connection_.next_event(wake);
  }
}

size_t Pipe::move_to_postfix() {
  constexpr size_t bulk_bytes = 16 * 1024;
  io::Stream& client = connection_.stream();
  if (client_has_finished_ || !postfix_.flush()) return 0;
  const std::span<char> room = connection_.reactor().scratch();
  size_t size = in_bulk_ ? client.splice_to(postfix_, Connection::worker().kernel_pipe(), room) : 0;
  if (size == 0) {
    std::string_view bytes = client.input();
    client.consume(bytes.size());
    if (bytes.empty()) bytes = client.receive(room);
    // Postfix answers an empty line just as it answers a PROXY header that it does not expect.
    if (!bytes.empty() && !std::exchange(client_has_spoken_, true) && base::is_blank(bytes[0])) {
      handover_is_proven_ = true;
    }
    postfix_.send(bytes);
    size = bytes.size();
    in_bulk_ = in_bulk_ || size >= bulk_bytes;
  }
  if (size > 0) {
    postfix_spoke_last_ = false;
  } else if (client.ended()) {
    client_has_finished_ = true;
    postfix_.finish_sending();
  }
  return size;
}

size_t Pipe::move_to_client() {
  io::Stream& client = connection_.stream();
  if (!client.flush()) return 0;
  std::string_view bytes = postfix_.input();
  postfix_.consume(bytes.size());
  if (bytes.empty()) bytes = postfix_.receive(connection_.reactor().scratch());
  if (bytes.empty()) return 0;
  if (!std::exchange(handover_is_proven_, true) && backend::shows_failed_handover(bytes)) {
    connection_.say(fmt::format("421 4.3.2 {} Service not available, try again later",
                                Connection::snapshot().settings.hostname));
    return 0;
  }
  if (postfix_.hung_up()) {
    client.send_last(bytes);
  } else {
    client.send(bytes);
    hasten_tls_handshake(bytes);
  }
  postfix_spoke_last_ = true;
  in_bulk_ = false;
  return bytes.size();
}

// In a TLS handshake Postfix writes twice in a row: the parts of a long certificate chain, and its
// session ticket and first reply. It holds the second write until the first is acknowledged, which
// the kernel would put off for 40 ms.
void Pipe::hasten_tls_handshake(std::string_view from_postfix) {
  constexpr char handshake_record = 22;
  constexpr char data_record = 23;
  constexpr size_t full_write = 4096;  // OpenSSL's buffer for a handshake
  const bool is_hello = from_postfix[0] == handshake_record;
  const bool is_ticket = awaits_tls_ticket_ && from_postfix[0] == data_record;
  awaits_tls_ticket_ = is_hello || (awaits_tls_ticket_ && !is_ticket);
  if (!is_ticket && !(awaits_tls_ticket_ && from_postfix.size() >= full_write)) return;
  const int on = 1;
  setsockopt(postfix_.fd(), IPPROTO_TCP, TCP_QUICKACK, &on, sizeof on);
}

// How long both sides may be silent. When the server is stopping, a client whose turn it is has no
// message waiting for its reply, so closing can neither lose one nor have it sent twice.
base::Duration Pipe::patience() const {
  const Timeouts& timeouts = Connection::snapshot().settings.timeouts;
  if (Connection::worker().draining() && postfix_spoke_last_) return 5s;
  return client_has_finished_ ? timeouts.backend_reply : timeouts.idle + timeouts.backend_reply;
}

}  // namespace mailmire::smtpd

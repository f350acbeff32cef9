#include "smtpd/io/stream.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

namespace mailmire::smtpd::io {

void free_tls(ssl_st* tls) { SSL_free(tls); }

void Stream::note(uint32_t events) {
  // TLS may have stopped reading because it had something to write first.
  if ((events & ~EPOLLOUT) != 0 || (tls_ && SSL_want_write(tls_.get()))) readable_ = true;
  if ((events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0) hung_up_ = true;
  if ((events & (EPOLLHUP | EPOLLERR)) != 0) broken_ = true;
}

void Stream::fail() { hung_up_ = ended_ = broken_ = true; }

bool Stream::tls_must_wait(int result) {
  const int error = SSL_get_error(tls_.get(), result);
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return true;
  hung_up_ = ended_ = true;
  if (error != SSL_ERROR_ZERO_RETURN) broken_ = true;
  return false;
}

std::string_view Stream::receive(std::span<char> room) {
  size_t size = 0;
  if (!readable_ || ended_) return {};
  if (tls_) {
    ERR_clear_error();
    for (size_t got = 0; readable_ && size < room.size(); size += std::exchange(got, 0)) {
      if (SSL_read_ex(tls_.get(), &room[size], room.size() - size, &got) == 1) continue;
      tls_must_wait(0);
      readable_ = false;
    }
    return {room.data(), size};
  }
  const ssize_t got = ::recv(fd(), room.data(), room.size(), 0);
  if (got == 0) hung_up_ = ended_ = true;
  if (got < 0 && errno != EAGAIN) fail();
  size = std::max<ssize_t>(got, 0);
  // A short read emptied the socket, which saves asking again. Only a hang-up may be left to find.
  readable_ = size == room.size() || (size > 0 && hung_up_);
  return {room.data(), size};
}

std::string_view Stream::peek(std::span<char> room) const {
  const ssize_t got = ::recv(fd(), room.data(), room.size(), MSG_PEEK);
  return {room.data(), static_cast<size_t>(std::max<ssize_t>(got, 0))};
}

void Stream::skip(std::span<char> room) {
  readable_ = true;
  receive(room);
}

Stream::Buffers& Stream::buffers() {
  if (!buffers_) buffers_ = std::make_unique<Buffers>();
  return *buffers_;
}

std::string_view Stream::input() const {
  return buffers_ ? std::string_view(buffers_->input).substr(buffers_->consumed) : "";
}

bool Stream::fill(std::span<char> room) {
  const std::string_view bytes = receive(room);
  if (bytes.empty()) return false;
  buffers().input.erase(0, std::exchange(buffers().consumed, 0)).append(bytes);
  return true;
}

void Stream::put_back(std::string_view bytes) {
  if (bytes.empty()) return;
  buffers().input = std::string(bytes).append(input());
  buffers().consumed = 0;
}

void Stream::consume(size_t size) {
  if (size > 0) buffers_->consumed += size;
}

size_t Stream::write_some(std::string_view bytes, int flags) {
  size_t size = 0;
  if (broken_) return bytes.size();
  if (tls_) {
    ERR_clear_error();
    for (size_t put = 0; size < bytes.size(); size += put) {
      if (SSL_write_ex(tls_.get(), &bytes[size], bytes.size() - size, &put) == 1) continue;
      const int error = SSL_get_error(tls_.get(), 0);
      if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return size;
      readable_ = hung_up_ = broken_ = true;
      return bytes.size();
    }
    return size;
  }
  const ssize_t put = ::send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL | flags);
  if (put >= 0) return put;
  if (errno == EAGAIN) return 0;
  // What the peer said before it left can still be read.
  readable_ = hung_up_ = broken_ = true;
  return bytes.size();
}

// MSG_EOR keeps the kernel from joining two fragments while they wait to be sent.
void Stream::send(std::string_view bytes) { send_or_keep(bytes, MSG_EOR); }

// Closing with input unread resets the connection, which would drop what the kernel holds back.
void Stream::send_last(std::string_view bytes) {
  send_or_keep(bytes, readable_ ? MSG_EOR : MSG_MORE);
}

void Stream::send_or_keep(std::string_view bytes, int flags) {
  if (bytes.empty()) return;
  if (!buffers_ || buffers_->output.empty()) bytes.remove_prefix(write_some(bytes, flags));
  if (!bytes.empty()) buffers().output += bytes;
}

bool Stream::flush() {
  if (!buffers_ || buffers_->output.empty()) return true;
  return buffers_->output.erase(0, write_some(buffers_->output, MSG_EOR)).empty();
}

void Stream::finish_sending() { ::shutdown(fd(), SHUT_WR); }

size_t Stream::splice_to(Stream& other, KernelPipe& pipe, std::span<char> room) {
  if (!readable_ || ended_ || other.broken_ || !input().empty()) return 0;
  if (!pipe.read_end) {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0) return 0;
    pipe = {base::Fd(ends[0]), base::Fd(ends[1])};
    fcntl(ends[0], F_SETPIPE_SZ, static_cast<int>(2 * room.size()));
  }
  const ssize_t got =
      splice(fd(), nullptr, pipe.write_end.get(), nullptr, room.size(), SPLICE_F_NONBLOCK);
  if (got <= 0) return 0;
  const ssize_t put =
      splice(pipe.read_end.get(), nullptr, other.fd(), nullptr, got, SPLICE_F_NONBLOCK);
  const ssize_t left = got - std::max<ssize_t>(put, 0);
  if (left == 0) return got;
  if (::read(pipe.read_end.get(), room.data(), left) == left) {
    other.send({room.data(), static_cast<size_t>(left)});
  } else {
    // What is still in the pipe must not reach another connection, nor this one go on with a gap.
    pipe = {};
    other.fail();
  }
  return got;
}

void Stream::begin_tls(ssl_ctx_st* context, TlsRole role) {
  buffers_.reset();
  tls_.reset(SSL_new(context));
  if (!tls_ || SSL_set_fd(tls_.get(), fd()) != 1) return fail();
  SSL_set_read_ahead(tls_.get(), 1);
  if (role == TlsRole::server) {
    SSL_set_accept_state(tls_.get());
  } else {
    SSL_set_connect_state(tls_.get());
  }
}

Stream::Handshake Stream::shake_hands() {
  if (broken_) return Handshake::failed;
  ERR_clear_error();
  const int result = SSL_do_handshake(tls_.get());
  readable_ = true;  // a command may have come in with the last of the handshake
  if (result == 1) return Handshake::done;
  return tls_must_wait(result) ? Handshake::waiting : Handshake::failed;
}

bool Stream::is_shaking_hands() const { return tls_ && SSL_is_init_finished(tls_.get()) != 1; }

void Stream::trim() {
  if (!buffers_) return;
  if (input().empty() && buffers_->output.empty()) return buffers_.reset();
  if (buffers_->input.capacity() > 2 * input().size() + 1024) {
    buffers_->input.erase(0, std::exchange(buffers_->consumed, 0)).shrink_to_fit();
  }
}

void Stream::close() {
  // Without close_notify, neither side may resume the TLS session.
  if (tls_ && !broken_ && !is_shaking_hands()) SSL_shutdown(tls_.get());
  tls_.reset();
  buffers_.reset();
  socket_.reset();
  fail();
}

void Stream::close_by_reset() {
  const linger no_time{.l_onoff = 1, .l_linger = 0};
  setsockopt(fd(), SOL_SOCKET, SO_LINGER, &no_time, sizeof no_time);
  close();
}

}  // namespace mailmire::smtpd::io

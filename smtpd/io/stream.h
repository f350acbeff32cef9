// A non-blocking socket, plain or TLS, under edge-triggered epoll.
//
// It has buffers only while there is something in them. A failure is a state to ask about: after
// one, reads give nothing and writes are dropped.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/handle.h"
#include "smtpd/io/socket.h"

struct ssl_st;
struct ssl_ctx_st;

namespace mailmire::smtpd::io {

void free_tls(ssl_st* tls);

// For moving bytes between two sockets without copying them. It is empty between calls, so one
// serves a whole thread. It is opened when first needed.
struct KernelPipe {
  base::Fd read_end;
  base::Fd write_end;
};

class Stream {
 public:
  Stream() = default;
  explicit Stream(base::Fd socket) : socket_(std::move(socket)) {}
  explicit Stream(Socket socket) : socket_(std::move(socket)) {}

  int fd() const { return socket_.fd().get(); }
  // Takes in what epoll reported.
  void note(uint32_t events);

  // False once a read has emptied the socket, until epoll reports more.
  bool is_readable() const { return readable_; }
  // The peer has finished sending, though there may be more to read.
  bool hung_up() const { return hung_up_; }
  // There is nothing more to read from the socket, and never will be.
  bool ended() const { return ended_; }
  // Nothing more can be sent.
  bool broken() const { return broken_; }

  // Reads once into `room`, past the input buffer. Empty if there is nothing to read now.
  std::string_view receive(std::span<char> room);
  // Looks at plain bytes without taking them.
  std::string_view peek(std::span<char> room) const;
  // Takes as many of them as fit in `room`.
  void skip(std::span<char> room);

  std::string_view input() const;
  // Reads once, by way of `room`, into the input buffer. False if there was nothing.
  bool fill(std::span<char> room);
  // Returns to the front of the input buffer bytes that were just taken and are not wanted yet.
  void put_back(std::string_view bytes);
  void consume(size_t size);

  // Writes what the socket takes, and buffers the rest.
  void send(std::string_view bytes);
  // The same just before close(), with which the bytes then share a segment.
  void send_last(std::string_view bytes);
  // Writes from the buffer. True when that is empty.
  bool flush();
  // Tells the peer that nothing more will come. Its own bytes can still be read.
  void finish_sending();

  // Like other.send(receive(room)), for plain streams with empty buffers, but inside the kernel as
  // far as `other` takes the bytes at once. Returns how many. After 0, receive() finds out why.
  size_t splice_to(Stream& other, KernelPipe& pipe, std::span<char> room);

  enum class TlsRole { server, client };
  enum class Handshake { done, waiting, failed };
  // Whatever is in the input buffer came in plain text, and is dropped.
  void begin_tls(ssl_ctx_st* context, TlsRole role);
  Handshake shake_hands();
  bool is_tls() const { return tls_ != nullptr; }
  ssl_st* tls() const { return tls_.get(); }
  bool is_shaking_hands() const;

  // Frees the room in the buffers that is not in use.
  void trim();
  void close();
  // For a peer that has closed first. A reset is one segment where the usual close is two, and it
  // leaves no socket in TIME_WAIT.
  void close_by_reset();

 private:
  struct Buffers {
    std::string input;
    size_t consumed = 0;
    std::string output;
  };

  Buffers& buffers();
  void send_or_keep(std::string_view bytes, int flags);
  size_t write_some(std::string_view bytes, int flags);
  bool tls_must_wait(int result);
  void fail();

  Socket socket_;
  bool readable_ = false;
  bool hung_up_ = false;
  bool ended_ = false;
  bool broken_ = false;
  base::Handle<ssl_st, free_tls> tls_;
  std::unique_ptr<Buffers> buffers_;
};

}  // namespace mailmire::smtpd::io

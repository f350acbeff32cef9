// IP addresses, networks and endpoints. IPv4 is held in its v4-mapped form, so that a client is the
// same client whichever kind of socket it arrived on.
#pragma once

#include <sys/socket.h>

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace mailmire::base {

class Address {
 public:
  using Bytes = std::array<uint8_t, 16>;

  Address() = default;
  static std::optional<Address> parse(std::string_view text);
  // From 4 or 16 bytes in network order.
  static Address from_bytes(std::span<const uint8_t> bytes);

  bool is_v4() const;
  bool is_loopback() const;
  // 0.0.0.0 or ::.
  bool is_wildcard() const;
  // 4 bytes for IPv4 and 16 for IPv6.
  std::span<const uint8_t> bytes() const;
  // Always 16 bytes.
  const Bytes& mapped() const { return bytes_; }
  std::string text() const;

  auto operator<=>(const Address&) const = default;

 private:
  Bytes bytes_{};
};

// Keyed anew in each process, since peers choose their addresses.
struct AddressHash {
  size_t operator()(const Address& address) const noexcept;
};

class Network {
 public:
  // `length` counts in the address's own family, and host bits are dropped.
  Network(const Address& address, unsigned length);
  // "192.0.2.0/24", "2001:db8::/32" or a single address. Host bits must be zero.
  static std::optional<Network> parse(std::string_view text);
  // What counts as one client: an IPv4 address, or an IPv6 /64.
  static Network of_client(const Address& address);

  const Address& first() const { return first_; }
  Address last() const;
  unsigned length() const { return length_; }
  bool contains(const Address& address) const;
  // A single address is written without its length.
  std::string text() const;

  auto operator<=>(const Network&) const = default;

 private:
  Address first_;
  unsigned length_;
};

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof(storage);

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
};

struct Endpoint {
  Address address;
  uint16_t port = 0;

  // "192.0.2.1:25", "[2001:db8::1]:25" or "localhost:25".
  static std::optional<Endpoint> parse(std::string_view text);
  static Endpoint from(const sockaddr* address);
  // Where a socket is bound.
  static Endpoint of_socket(int fd);

  SocketAddress socket_address() const;
  std::string text() const;

  auto operator<=>(const Endpoint&) const = default;
};

}  // namespace mailmire::base

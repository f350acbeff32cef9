#include "base/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <netinet/in.h>

#include <algorithm>
#include <charconv>
#include <cstring>

#include "base/crypto.h"
#include "base/text.h"

namespace mailmire::base {
namespace {

constexpr std::array<uint8_t, 12> v4_prefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

unsigned width(const Address& address) { return address.is_v4() ? 32 : 128; }

// The address with every bit after the first `length` set, or cleared.
Address with_host_bits(const Address& address, unsigned length, bool set) {
  Address::Bytes bytes = address.mapped();
  const unsigned kept = length + 128 - width(address);
  for (unsigned index = kept / 8; index < bytes.size(); ++index) {
    const unsigned host = index == kept / 8 ? 0xffU >> (kept % 8) : 0xffU;
    bytes[index] = static_cast<uint8_t>(set ? bytes[index] | host : bytes[index] & ~host);
  }
  return Address::from_bytes(bytes);
}

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text.find('\0') != std::string_view::npos) return {};
  text.copy(terminated.data(), text.size());
  Bytes bytes{};
  if (inet_pton(AF_INET, terminated.data(), bytes.data()) == 1) {
    return from_bytes(std::span(bytes).first(4));
  }
  if (inet_pton(AF_INET6, terminated.data(), bytes.data()) == 1) return from_bytes(bytes);
  return std::nullopt;
}

Address Address::from_bytes(std::span<const uint8_t> bytes) {
  Address address;
  std::copy(v4_prefix.begin(), v4_prefix.end(), address.bytes_.begin());
  std::copy_backward(bytes.begin(), bytes.end(), address.bytes_.end());
  return address;
}

bool Address::is_v4() const {
  return std::equal(v4_prefix.begin(), v4_prefix.end(), bytes_.begin());
}

bool Address::is_loopback() const {
  constexpr Bytes v6_loopback{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
  return is_v4() ? bytes()[0] == 127 : bytes_ == v6_loopback;
}

bool Address::is_wildcard() const {
  const auto own = bytes();
  return std::all_of(own.begin(), own.end(), [](uint8_t byte) { return byte == 0; });
}

std::span<const uint8_t> Address::bytes() const { return std::span(bytes_).last(width(*this) / 8); }

std::string Address::text() const {
  const auto own = bytes();
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (!is_v4()) return inet_ntop(AF_INET6, own.data(), text.data(), text.size());
  // Every store key and log line needs this, and inet_ntop() would call sprintf().
  char* end = text.data();
  for (const uint8_t byte : own) {
    end = std::to_chars(end, end + 3, byte).ptr;
    *end++ = '.';
  }
  return {text.data(), end - 1};
}

size_t AddressHash::operator()(const Address& address) const noexcept {
  // Multiply-add-shift over the four 32-bit words is a universal hash.
  static const auto keys = [] {
    std::array<uint64_t, 5> drawn{};
    std::memcpy(drawn.data(), random_bytes(sizeof drawn).data(), sizeof drawn);
    return drawn;
  }();
  std::array<uint32_t, 4> words{};
  std::memcpy(words.data(), address.mapped().data(), sizeof words);
  uint64_t sum = keys[4];
  for (size_t i = 0; i < words.size(); ++i) sum += keys[i] * words[i];
  return sum >> 32;
}

Network::Network(const Address& address, unsigned length)
    : first_(with_host_bits(address, length, false)), length_(length) {}

std::optional<Network> Network::parse(std::string_view text) {
  const size_t slash = text.find('/');
  const auto address = Address::parse(text.substr(0, slash));
  if (!address) return std::nullopt;
  if (slash == std::string_view::npos) return Network(*address, width(*address));
  auto length = parse_number<unsigned>(text.substr(slash + 1));
  const bool written_mapped = address->is_v4() && text.find(':') != std::string_view::npos;
  if (length && written_mapped) *length -= 96;
  if (!length || *length > width(*address)) return std::nullopt;
  const Network network(*address, *length);
  if (network.first() != *address) return std::nullopt;
  return network;
}

Network Network::of_client(const Address& address) {
  return {address, address.is_v4() ? 32U : 64U};
}

Address Network::last() const { return with_host_bits(first_, length_, true); }

bool Network::contains(const Address& address) const {
  return address.is_v4() == first_.is_v4() && with_host_bits(address, length_, false) == first_;
}

std::string Network::text() const {
  return length_ == width(first_) ? first_.text() : fmt::format("{}/{}", first_.text(), length_);
}

std::optional<Endpoint> Endpoint::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  std::string_view host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  } else if (host.find(':') != std::string_view::npos) {
    return std::nullopt;
  }
  const auto address = Address::parse(host == "localhost" ? "127.0.0.1" : host);
  const auto port = parse_number<uint16_t>(text.substr(colon + 1));
  if (!address || !port) return std::nullopt;
  return Endpoint{*address, *port};
}

Endpoint Endpoint::from(const sockaddr* address) {
  if (address->sa_family == AF_INET) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(address);
    return {Address::from_bytes({reinterpret_cast<const uint8_t*>(&v4->sin_addr), 4}),
            ntohs(v4->sin_port)};
  }
  if (address->sa_family == AF_INET6) {
    const auto* v6 = reinterpret_cast<const sockaddr_in6*>(address);
    return {Address::from_bytes(v6->sin6_addr.s6_addr), ntohs(v6->sin6_port)};
  }
  return {};
}

Endpoint Endpoint::of_socket(int fd) {
  SocketAddress bound;
  getsockname(fd, bound.get(), &bound.size);
  return from(bound.get());
}

SocketAddress Endpoint::socket_address() const {
  SocketAddress result;
  if (address.is_v4()) {
    auto* v4 = reinterpret_cast<sockaddr_in*>(&result.storage);
    v4->sin_family = AF_INET;
    v4->sin_port = htons(port);
    std::memcpy(&v4->sin_addr, address.bytes().data(), 4);
    result.size = sizeof *v4;
  } else {
    auto* v6 = reinterpret_cast<sockaddr_in6*>(&result.storage);
    v6->sin6_family = AF_INET6;
    v6->sin6_port = htons(port);
    std::memcpy(&v6->sin6_addr, address.bytes().data(), 16);
    result.size = sizeof *v6;
  }
  return result;
}

std::string Endpoint::text() const {
  return address.is_v4() ? fmt::format("{}:{}", address.text(), port)
                         : fmt::format("[{}]:{}", address.text(), port);
}

}  // namespace mailmire::base

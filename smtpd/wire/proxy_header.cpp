#include "smtpd/wire/proxy_header.h"

#include "base/crypto.h"
#include "base/text.h"

namespace mailmire::smtpd::wire {
namespace {

using HeaderStatus = ProxyHeader::Status;

constexpr std::string_view v1_signature = "PROXY ";
constexpr size_t v1_max_bytes = 107;

constexpr std::string_view v2_signature{"\r\n\r\n\0\r\nQUIT\n", 12};
constexpr size_t v2_fixed_bytes = 16;
constexpr char v2_local = 0x20;
constexpr char v2_proxy = 0x21;
constexpr char v2_tcp4 = 0x11;
constexpr char v2_tcp6 = 0x21;

uint16_t read_u16(std::string_view bytes) {
  return static_cast<uint16_t>(base::as_bytes(bytes)[0] << 8 | base::as_bytes(bytes)[1]);
}

void append_u16(std::string& bytes, size_t number) {
  bytes += static_cast<char>(number >> 8);
  bytes += static_cast<char>(number);
}

ProxyHeader parse_v1(std::string_view input) {
  const size_t end = input.substr(0, v1_max_bytes).find("\r\n");
  if (end == std::string_view::npos) {
    return {input.size() < v1_max_bytes ? HeaderStatus::incomplete : HeaderStatus::malformed};
  }
  const auto words = base::split(input.substr(0, end), ' ');
  if (words[1] == "UNKNOWN") return {HeaderStatus::complete, end + 2};
  if (words.size() != 6 || (words[1] != "TCP4" && words[1] != "TCP6")) {
    return {HeaderStatus::malformed};
  }
  const auto source = base::Address::parse(words[2]);
  const auto destination = base::Address::parse(words[3]);
  const auto source_port = base::parse_number<uint16_t>(words[4]);
  const auto destination_port = base::parse_number<uint16_t>(words[5]);
  if (!source || !destination || !source_port || !destination_port) {
    return {HeaderStatus::malformed};
  }
  return {HeaderStatus::complete, end + 2,
          Route{{*source, *source_port}, {*destination, *destination_port}}};
}

ProxyHeader parse_v2(std::string_view input) {
  if (input.size() < v2_fixed_bytes) return {HeaderStatus::incomplete};
  const char command = input[12];
  const char family = input[13];
  const size_t size = v2_fixed_bytes + read_u16(input.substr(14));
  if ((command != v2_local && command != v2_proxy) || size > max_proxy_header_bytes) {
    return {HeaderStatus::malformed};
  }
  if (input.size() < size) return {HeaderStatus::incomplete};
  if (command == v2_local || (family != v2_tcp4 && family != v2_tcp6)) {
    return {HeaderStatus::complete, size};
  }
  const size_t width = family == v2_tcp4 ? 4 : 16;
  if (size < v2_fixed_bytes + 2 * width + 4) return {HeaderStatus::malformed};
  const std::string_view body = input.substr(v2_fixed_bytes);
  const auto endpoint = [&](size_t index) {
    return base::Endpoint{base::Address::from_bytes({base::as_bytes(body) + index * width, width}),
                          read_u16(body.substr(2 * width + 2 * index))};
  };
  return {HeaderStatus::complete, size, Route{endpoint(0), endpoint(1)}};
}

}  // namespace

ProxyHeader parse_proxy_header(std::string_view input) {
  if (input.starts_with(v1_signature)) return parse_v1(input);
  if (input.starts_with(v2_signature)) return parse_v2(input);
  const bool may_become_one = v1_signature.starts_with(input) || v2_signature.starts_with(input);
  return {may_become_one ? HeaderStatus::incomplete : HeaderStatus::malformed};
}

std::string format_proxy_header(const Route& route) {
  // Both addresses must be of one family, and the client's is the one that matters.
  const auto source = route.source.address.bytes();
  const auto destination = route.destination.address.bytes();
  std::string header(v2_signature);
  header += v2_proxy;
  header += route.source.address.is_v4() ? v2_tcp4 : v2_tcp6;
  append_u16(header, 2 * source.size() + 4);
  header.append(source.begin(), source.end());
  if (destination.size() == source.size()) {
    header.append(destination.begin(), destination.end());
  } else {
    header.append(source.size(), '\0');
  }
  append_u16(header, route.source.port);
  append_u16(header, route.destination.port);
  return header;
}

}  // namespace mailmire::smtpd::wire

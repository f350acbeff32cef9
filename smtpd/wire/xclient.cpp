#include "smtpd/wire/xclient.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace mailmire::smtpd::wire {
namespace {

std::string xtext(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    const bool plain = c > ' ' && c < 0x7f && c != '+' && c != '=';
    encoded += plain ? std::string(1, c) : fmt::format("+{:02X}", static_cast<unsigned char>(c));
  }
  return encoded;
}

std::string name_value(base::Resolver::Outcome outcome, const std::string& name) {
  if (outcome == base::Resolver::Outcome::found) return xtext(name);
  return outcome == base::Resolver::Outcome::absent ? "[UNAVAILABLE]" : "[TEMPUNAVAIL]";
}

std::string address_value(const base::Address& address) {
  return address.is_v4() ? address.text() : "IPV6:" + address.text();
}

}  // namespace

std::optional<std::string> xclient_command(const Route& route, const base::Resolver::Names& names,
                                           std::string_view offered) {
  const auto known = base::split(offered, ' ');
  const auto attribute = [&](std::string_view key, const auto& value) {
    const bool is_known = std::find(known.begin(), known.end(), key) != known.end();
    return is_known ? fmt::format(" {}={}", key, value) : std::string();
  };
  const std::string name = attribute("NAME", name_value(names.confirmed_outcome, names.confirmed));
  const std::string address = attribute("ADDR", address_value(route.source.address));
  if (name.empty() || address.empty()) return std::nullopt;

  // A good NAME sets the reverse name too, so with one name at most the command fits its 512 bytes.
  const std::string reverse =
      names.confirmed_outcome == base::Resolver::Outcome::found
          ? ""
          : attribute("REVERSE_NAME", name_value(names.reverse_outcome, names.reverse));
  const std::string rest = attribute("DESTADDR", address_value(route.destination.address)) +
                           attribute("DESTPORT", route.destination.port) +
                           attribute("PORT", route.source.port) + address;
  return "XCLIENT" + name + reverse + rest + "\r\n";
}

}  // namespace mailmire::smtpd::wire

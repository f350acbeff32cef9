// Envelope addresses as Postfix understands them, so that no spelling gets around a list.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mailmire::smtpd::wire {

// The address in a path: without brackets, quotes, comments, display name, source route or a dot
// after the domain. The null path gives "".
std::string bare_address(std::string_view path);

// The bare address in the arguments of MAIL (`keyword` is "FROM:") or RCPT ("TO:"), if they have
// one.
std::optional<std::string> envelope_address(std::string_view arguments, std::string_view keyword);

}  // namespace mailmire::smtpd::wire

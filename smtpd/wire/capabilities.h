// From Postfix's answer to EHLO to ours.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "smtpd/wire/reply.h"

namespace mailmire::smtpd::wire {

// The parameters of a keyword in an EHLO reply, if it is there.
std::optional<std::string_view> find_capability(const Reply& ehlo, std::string_view keyword);

// Offers what the backend offers and we can relay, and STARTTLS if we do it ourselves.
std::string relayed_ehlo_reply(const Reply& backend, std::string_view hostname, bool starttls);

}  // namespace mailmire::smtpd::wire

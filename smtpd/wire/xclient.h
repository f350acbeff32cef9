// Postfix's XCLIENT command.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/resolver.h"
#include "smtpd/wire/proxy_header.h"

namespace mailmire::smtpd::wire {

// The command that hands a client over. `offered` is the parameters of the backend's XCLIENT
// capability; if they lack NAME or ADDR there is none, since the client would keep ours.
std::optional<std::string> xclient_command(const Route& route, const base::Resolver::Names& names,
                                           std::string_view offered);

}  // namespace mailmire::smtpd::wire

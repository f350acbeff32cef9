// Hosts that the operator named, found as any program would: /etc/hosts, then the system's DNS.
#pragma once

#include <string>
#include <vector>

#include "base/address.h"

namespace mailmire::base {

// In the order to try them; none if the host is unknown. It blocks, so it is not for an event loop.
std::vector<Address> look_up_host(const std::string& host);

}  // namespace mailmire::base

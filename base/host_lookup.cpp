#include "base/host_lookup.h"

#include <netdb.h>

#include "base/handle.h"

namespace mailmire::base {

std::vector<Address> look_up_host(const std::string& host) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (::getaddrinfo(host.c_str(), nullptr, &hints, &first) != 0) return {};
  const Handle<addrinfo, freeaddrinfo> owner(first);
  std::vector<Address> addresses;
  for (const addrinfo* found = first; found != nullptr; found = found->ai_next) {
    addresses.push_back(Endpoint::from(found->ai_addr).address);
  }
  return addresses;
}

}  // namespace mailmire::base

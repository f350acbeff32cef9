// DNS look-ups through c-ares, on a thread of their own.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/address.h"
#include "base/time.h"

namespace mailmire::base {

// Thread-safe. Each callback runs exactly once, on the resolver's thread or the caller's.
class Resolver {
 public:
  // `absent` is the DNS's own answer that there is no such record. `failed` may pass.
  enum class Outcome { found, absent, failed };

  struct Addresses {
    Outcome outcome = Outcome::failed;
    std::vector<Address> addresses;
  };

  // An address's name, as Postfix would work it out.
  struct Names {
    Outcome reverse_outcome = Outcome::failed;
    std::string reverse;  // the PTR record, if it is a valid host name
    Outcome confirmed_outcome = Outcome::failed;
    std::string confirmed;  // the same, if it resolves back to the address
  };

  // With no servers, the system's are used.
  explicit Resolver(const std::vector<Endpoint>& servers);
  ~Resolver();

  // The A records of a fully qualified name.
  void find_ipv4(const std::string& name, Duration timeout, std::function<void(Addresses)> done);
  void find_names(const Address& address, Duration timeout, std::function<void(Names)> done);

 private:
  class Channel;
  std::unique_ptr<Channel> channel_;
};

}  // namespace mailmire::base

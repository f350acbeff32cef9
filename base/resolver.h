// DNS look-ups through c-ares, on a thread of their own.
//
// Only the DNS is asked: no hosts file, search domains or cache. A look-up that meets its timeout,
// or finds too many others outstanding, has failed.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/address.h"
#include "base/time.h"

namespace mailmire::base {

// By Postfix's rules: letters, digits, - and _, and not all digits.
bool is_host_name(std::string_view name);

// "7.2.0.192.ZONE", or the same with an IPv6 address's 32 nibbles.
std::string reversed_name(const Address& address, std::string_view zone);

// Thread-safe. Each callback runs exactly once, on the resolver's thread or the caller's.
class Resolver {
 public:
  static constexpr size_t max_outstanding = 8192;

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

  // Runs a task on the resolver's thread after a delay, for callers that have no loop of their own.
  void after(Duration delay, const std::function<void()>& task);

  // Ends all that is outstanding, and returns when its callbacks have run. From then on, callbacks
  // run at once. This lets what they use be destroyed before the resolver is.
  void stop();

 private:
  class Channel;
  std::unique_ptr<Channel> channel_;
};

}  // namespace mailmire::base

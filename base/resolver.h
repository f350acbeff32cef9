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

  enum class Type { a, aaaa, ptr, mx, txt };

  struct Answer {
    Outcome outcome = Outcome::failed;
    std::vector<Address> addresses;  // of A and AAAA records
    // The names in PTR and MX records, without the final dot; or each TXT record's joined strings.
    std::vector<std::string> texts;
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

  // Reads resolv.conf again, or takes these servers. Look-ups under way finish with the old ones.
  // If it throws, nothing has changed.
  void reload(const std::vector<Endpoint>& servers);

  // The name is fully qualified. Aliases are followed.
  void find(const std::string& name, Type type, Duration timeout,
            const std::function<void(Answer)>& done);
  void find_ipv4(const std::string& name, Duration timeout,
                 const std::function<void(Answer)>& done) {
    find(name, Type::a, timeout, done);
  }
  void find_names(const Address& address, Duration timeout, std::function<void(Names)> done);

  // Runs a task on the resolver's thread after a delay, for callers that have no loop of their own.
  void after(Duration delay, const std::function<void()>& task);

  // Ends all that is outstanding, and returns when its callbacks have run. From then on, callbacks
  // run at once. This lets what they use be destroyed before the resolver is.
  void stop();

 private:
  class Thread;
  std::unique_ptr<Thread> thread_;
};

}  // namespace mailmire::base

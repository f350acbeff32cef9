// Gives each piece of work its view of the node: the settings in force, and the time.
#pragma once

#include "policy/access/site.h"

namespace mailmire::admin {
struct Settings;
namespace operations {
class Core;
}
}  // namespace mailmire::admin

namespace mailmire::admin::access {

using policy::access::Site;

// Reads the key file, so it may throw.
Site open_site(const Settings& settings, policy::store::Store& store);

// Thread-safe, and cheap to copy.
class Sites {
 public:
  // Reads the key file, once.
  explicit Sites(const operations::Core& core);

  Site now() const;

 private:
  const operations::Core* core_;
  policy::access::SiteKey key_;
};

}  // namespace mailmire::admin::access

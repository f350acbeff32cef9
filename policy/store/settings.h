#pragma once

#include <string>

namespace mailmire::policy::store {

struct Settings {
  std::string redis;  // a URL; empty means the embedded store

  bool operator==(const Settings&) const = default;
};

}  // namespace mailmire::policy::store

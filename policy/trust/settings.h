#pragma once

#include <string>

#include "base/time.h"

namespace mailmire::policy::trust {

struct Settings {
  // The least levels that earn these; 0 means that none does.
  unsigned skip_waits = 0;
  unsigned allow = 0;

  base::Duration lapse = 183 * 24h;
  base::Duration pull_every = 1min;
  base::Duration pull_timeout = 10s;
  std::string key_file;

  // How long vouchers may take to hear of a change before their disagreeing means anything.
  base::Duration settling() const { return 3 * (pull_every + pull_timeout); }
};

}  // namespace mailmire::policy::trust

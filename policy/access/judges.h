#pragma once

#include "policy/judge.h"

namespace mailmire::policy {
struct Settings;
}

namespace mailmire::policy::access {

// Access gives no verdicts on mail. It listens for logins, through any door: each one ends the
// account's tokens, and counts as a visit.
void add_judges(Judges& judges, const policy::Settings& settings, const Services& services);

}  // namespace mailmire::policy::access

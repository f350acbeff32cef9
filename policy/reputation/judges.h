#pragma once

#include "policy/judge.h"

namespace mailmire::policy {
struct Settings;
}

namespace mailmire::policy::reputation {

// The settings outlive the judges.
void add_judges(Judges& judges, const policy::Settings& settings, const Services& services);

}  // namespace mailmire::policy::reputation

// The doctor's checks of what mailmire leans on: its certificate, store and DNS lists.
#pragma once

#include "admin/settings.h"
#include "admin/setup/finding.h"

namespace mailmire::admin::setup {

void check_certificate(const Settings& settings, base::Time now, Findings& findings);
void check_redis(const Settings& settings, Findings& findings);
void check_dns_lists(const Settings& settings, Findings& findings);

}  // namespace mailmire::admin::setup

// The configuration keys of the filters and the milter.
#pragma once

#include "admin/config/value.h"
#include "admin/settings.h"

namespace mailmire::admin::filters {

// After the proxy's keys have been read.
void read_settings(const config::Value& root, Settings& settings);

}  // namespace mailmire::admin::filters

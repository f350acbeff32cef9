// The `store` section of the configuration. No message of its quotes a password.
#pragma once

#include "admin/config/value.h"
#include "policy/store/settings.h"

namespace mailmire::admin::store {

policy::store::Settings read_settings(const config::Value& section);

}  // namespace mailmire::admin::store

// An account's settings and contacts as JSON, the same for the command line and the API.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "policy/filters/accounts.h"

namespace mailmire::admin::filters {

nlohmann::json to_json(const policy::filters::AccountSettings& settings);
nlohmann::json to_json(const std::vector<policy::filters::Contact>& contacts);

}  // namespace mailmire::admin::filters

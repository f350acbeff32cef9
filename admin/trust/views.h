// A survey of trust, for scripts and for people.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "policy/trust/survey.h"

namespace mailmire::admin::trust {

nlohmann::json to_json(const policy::trust::Survey& survey);
std::string to_text(const policy::trust::Survey& survey);

}  // namespace mailmire::admin::trust

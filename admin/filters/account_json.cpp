#include "admin/filters/account_json.h"

#include <nlohmann/json.hpp>

namespace mailmire::admin::filters {

nlohmann::json to_json(const policy::filters::AccountSettings& settings) {
  return {{"unknown_senders", settings.unknown_senders},
          {"min_trust", settings.min_trust},
          {"blocked_extensions", settings.files.extensions},
          {"blocked_types", settings.files.types},
          {"max_file_size", settings.files.max_size}};
}

nlohmann::json to_json(const std::vector<policy::filters::Contact>& contacts) {
  auto listed = nlohmann::json::array();
  for (const policy::filters::Contact& contact : contacts) {
    listed.push_back({{"address", contact.address}, {"learned", contact.learned}});
  }
  return {{"contacts", std::move(listed)}};
}

}  // namespace mailmire::admin::filters

#include "admin/settings.h"

#include "admin/config/value.h"
#include "admin/features.h"
#include "base/file.h"

namespace mailmire::admin {

Settings load_settings(const std::string& file, Load load) {
  constexpr size_t max_bytes = 16 << 20;
  return parse_settings(base::read_text_file(file, max_bytes), file, load);
}

Settings parse_settings(const std::string& yaml, const std::string& file, Load load) {
  const auto root = config::Value::parse(yaml, file);
  Settings settings{.file = file, .load = load};
  if (root["state_dir"].present()) settings.state_dir = root["state_dir"].path();
  for (const config::Value& server : root["screen"]["resolvers"].items()) {
    const auto address = base::Address::parse(server.text());
    settings.resolvers.push_back(address ? base::Endpoint{*address, 53} : server.endpoint());
  }
  for (const Feature* feature : features()) {
    if (feature->read_settings != nullptr) feature->read_settings(root, settings);
  }
  root.refuse_unknown_keys();
  settings.known_keys = root.known_keys();
  return settings;
}

}  // namespace mailmire::admin

#include "admin/config/value.h"
#include "admin/features.h"
#include "admin/settings.h"
#include "admin/trust/commands.h"
#include "admin/trust/puller.h"
#include "admin/trust/routes.h"

namespace mailmire::admin {
namespace {

void read_trust_settings(const config::Value& root, Settings& settings) {
  const config::Value section = root["trust"];
  policy::trust::Settings& trust = settings.policy.trust;
  const auto level = [&](std::string_view key) {
    return static_cast<unsigned>(section[key].number(0, 1, policy::trust::max_peers + 1));
  };
  trust.skip_waits = level("skip_waits");
  trust.allow = level("allow");
  trust.lapse = section["lapse"].duration(trust.lapse, 1s, 3650 * 24h);
  trust.pull_every = section["pull_every"].duration(trust.pull_every, 100ms, 7 * 24h);
  trust.pull_timeout = section["pull_timeout"].duration(trust.pull_timeout, 100ms, 45s);
  const config::Value key_file = section["key_file"];
  trust.key_file = key_file.present() ? key_file.path() : settings.state_dir + "/trust.key";
  if (trust.lapse <= trust.pull_every) {
    settings.warnings.emplace_back(
        "trust.lapse is no longer than trust.pull_every, so peers lapse "
        "between pulls");
  }
}

}  // namespace

const Feature trust_feature{.read_settings = read_trust_settings,
                            .add_commands = trust::add_commands,
                            .start = trust::start_puller,
                            .add_routes = trust::add_routes};

}  // namespace mailmire::admin

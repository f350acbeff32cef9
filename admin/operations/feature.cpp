#include "admin/config/value.h"
#include "admin/features.h"
#include "admin/operations/commands.h"
#include "admin/operations/manual.h"
#include "admin/settings.h"
#include "admin/setup/commands.h"

namespace mailmire::admin {
namespace {

std::optional<base::Endpoint> optional_endpoint(const config::Value& value) {
  return value.present() ? std::optional(value.endpoint()) : std::nullopt;
}

void read_operations(const config::Value& root, Settings& settings) {
  using base::log::Format;
  using base::log::Level;
  operations::Settings& own = settings.operations;
  own.metrics_address = optional_endpoint(root["metrics"]["address"]);
  own.milter_metrics_address = optional_endpoint(root["metrics"]["milter_address"]);
  own.log.level = root["log"]["level"].choice(
      own.log.level, {{"info", Level::info}, {"warning", Level::warning}, {"error", Level::error}});
  own.log.format = root["log"]["format"].choice(own.log.format,
                                                {{"text", Format::text}, {"json", Format::json}});
  own.shutdown_timeout = root["timeouts"]["shutdown"].duration(own.shutdown_timeout, 0ms, 1h);
  for (const config::Value& file : {root["tls"]["certificate"], root["tls"]["key"]}) {
    if (file.present()) own.tls_files.push_back(file.path());
  }
}

void add_operations_commands(cli::Commands& commands) {
  operations::add_commands(commands);
  setup::add_commands(commands);
  commands.push_back(operations::manual_command());
}

}  // namespace

const Feature operations_feature{
    .read_settings = read_operations,
    .add_commands = add_operations_commands,
};

}  // namespace mailmire::admin

#include "admin/features.h"
#include "admin/filters/account_commands.h"
#include "admin/filters/milter_command.h"
#include "admin/filters/routes.h"
#include "admin/filters/settings_reader.h"

namespace mailmire::admin {
namespace {

void add_filter_commands(cli::Commands& commands) {
  commands.push_back(
      {"milter", "Run as a milter, for a Postfix that keeps port 25", {}, filters::run_milter});
  filters::add_account_commands(commands);
}

void add_filter_routes(http::Router& router, Node& node) {
  filters::add_policy_routes(router, node);
  filters::add_account_routes(router, node);
  filters::add_dovecot_route(router, node);
}

}  // namespace

const Feature filters_feature{.read_settings = filters::read_settings,
                              .add_commands = add_filter_commands,
                              .add_routes = add_filter_routes};

}  // namespace mailmire::admin

// `mailmire operator ...`. They work on the store, so mailmire need not be running.
#pragma once

#include <string>

#include "admin/cli/command.h"

namespace mailmire::admin {
struct Settings;
}

namespace mailmire::admin::access {

void add_commands(cli::Commands& commands);

// Where a browser on this host finds the console, ending in a slash.
std::string console_url(const Settings& settings);

}  // namespace mailmire::admin::access

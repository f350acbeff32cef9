// `mailmire trust ...`. These work on the store, whether or not a node is running.
#pragma once

#include "admin/cli/command.h"

namespace mailmire::admin::trust {

void add_commands(cli::Commands& commands);

}  // namespace mailmire::admin::trust

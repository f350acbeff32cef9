// `mailmire setup` and `mailmire doctor`.
#pragma once

#include "admin/cli/command.h"

namespace mailmire::admin::setup {

void add_commands(cli::Commands& commands);

}  // namespace mailmire::admin::setup

// `mailmire account` and `mailmire contact`. They work on the store, with or without a running
// node.
#pragma once

#include "admin/cli/command.h"

namespace mailmire::admin::filters {

void add_account_commands(cli::Commands& commands);

}  // namespace mailmire::admin::filters

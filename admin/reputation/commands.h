// explain, block, unblock, blocks and allow. They work on the store itself, so they need no running
// node, and every node obeys them at its next check.
#pragma once

#include "admin/cli/command.h"

namespace mailmire::admin::reputation {

void add_commands(cli::Commands& commands);

}  // namespace mailmire::admin::reputation

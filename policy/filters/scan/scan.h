// Finds the files in a message, in attached messages and in archives, and applies the rules to
// each.
//
// It blocks, so it is for a pool thread. The work is bounded by the limits, past which the message
// is refused. What is damaged is judged as far as it can be read.
#pragma once

#include <string_view>

#include "policy/filters/file_rules.h"

namespace mailmire::policy::filters::scan {

// The first objection. Throws if a library cannot be set up.
Objection scan_message(std::string_view message, const FileRules& rules, const ScanLimits& limits);

}  // namespace mailmire::policy::filters::scan

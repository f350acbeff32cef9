// The block that black marks lead to.
#pragma once

#include "policy/filters/filter.h"

namespace mailmire::policy::filters {

// The marks filter for observe mode, whose blocks no messenger sees.
std::unique_ptr<Filter> make_observing_marks(const Settings& settings, store::Store& store);

// Obeys an account's `send` block and marks nobody. Anyone may set that block, so this stands in
// for the marks filter when that is switched off.
std::unique_ptr<Filter> make_send_blocks(const Settings& settings, store::Store& store);

}  // namespace mailmire::policy::filters

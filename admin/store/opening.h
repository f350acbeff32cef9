// Opens the store for a command that must see all that a running node has learned.
//
// A node saves to the embedded store only a few times a second. A script that unblocks straight
// after a failed login would find nothing and then be blocked, and a backup would miss the latest.
#pragma once

#include <memory>

#include "policy/store/store.h"

namespace mailmire::admin {
struct Settings;
}

namespace mailmire::admin::store {

// Asks the proxy and the milter, if they run, to save first.
std::unique_ptr<policy::store::Store> open_when_saved(const Settings& settings);

// What a node does when it is asked to. Waits, and throws store::Unavailable.
void save_now(policy::store::Store& store);

}  // namespace mailmire::admin::store

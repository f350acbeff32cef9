#include "admin/store/opening.h"

#include <nlohmann/json.hpp>

#include <thread>

#include "admin/operations/control_socket.h"
#include "admin/settings.h"

namespace mailmire::admin::store {

std::unique_ptr<policy::store::Store> open_when_saved(const Settings& settings) {
  using operations::Door;
  for (const Door door : {Door::proxy, Door::milter}) {
    if (!settings.store.redis.empty() || !operations::is_running(settings.state_dir, door)) {
      continue;
    }
    try {
      operations::ask(settings.state_dir, door, {{"command", "save"}});
    } catch (const std::runtime_error&) {
      std::this_thread::sleep_for(300ms);  // by when it has saved unasked, if it can
    }
  }
  return policy::store::open(settings.store, settings.state_dir);
}

void save_now(policy::store::Store& store) {
  // A strict write is saved at once, and takes those that wait along.
  policy::store::Batch batch(base::wall_time());
  batch.erase("probe");
  store.run(std::move(batch));
}

}  // namespace mailmire::admin::store

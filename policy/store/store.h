// Where everything learned or entered is kept: embedded SQLite, or Redis shared with other nodes
// and the messenger. Rules live above it, once.
#pragma once

#include <functional>
#include <memory>
#include <stdexcept>

#include "policy/store/batch.h"
#include "policy/store/settings.h"

namespace mailmire::policy::store {

class Unavailable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Thread-safe.
class Store {
 public:
  using Done = std::function<void(Results)>;

  virtual ~Store() = default;

  // Never blocks and never throws. `done`, if given, runs exactly once and within the deadline:
  // before this returns, or on the store's thread, which it must not hold up.
  virtual void submit(Batch batch, Done done = {}) = 0;

  // For commands and pool threads: runs the batch as strict, and waits. Throws Unavailable.
  Results run(Batch batch);
  // All the keys that match a pattern. Waits, and throws, as run() does.
  std::vector<std::string> keys(const std::string& pattern, base::Time now);

  struct Health {
    bool available = true;
    std::string kind;     // "embedded" or "redis"
    std::string problem;  // when not available
  };
  virtual Health health() const = 0;
};

// Opens the embedded store under `state_dir`, or connects to Redis in the background.
std::unique_ptr<Store> open(const Settings& settings, const std::string& state_dir);

// A private store that lasts as long as the object does.
std::unique_ptr<Store> open_in_memory();

}  // namespace mailmire::policy::store

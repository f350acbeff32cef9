// One running mailmire: its settings, store, policy and proxy, and the features' services.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "base/loop.h"

namespace mailmire::base {
class Resolver;
}
namespace mailmire::policy {
class Policy;
}
namespace mailmire::policy::store {
class Store;
}
namespace mailmire::smtpd {
class Server;
}

namespace mailmire::admin {

struct Settings;

// Something that a feature runs for as long as the node does. It is made, told of reloads and
// destroyed on the node's thread, and destroyed before the store and the proxy.
class Service {
 public:
  virtual ~Service() = default;
  virtual void reloaded() {}
};

class Node {
 public:
  // Opens the store, binds every socket and starts the services. Throws if it cannot.
  explicit Node(Settings settings);
  ~Node();

  // Serves until loop().stop().
  void run() { loop_.run(); }

  // These are thread-safe. Settings and policy are snapshots: ask again for each piece of work.
  base::Loop& loop() { return loop_; }
  std::shared_ptr<const Settings> settings() const;
  std::shared_ptr<const policy::Policy> policy() const;
  policy::store::Store& store() { return *store_; }
  smtpd::Server& server() { return *server_; }

 private:
  base::Loop loop_;
  mutable std::mutex mutex_;
  std::shared_ptr<const Settings> settings_;
  std::unique_ptr<policy::store::Store> store_;
  std::unique_ptr<base::Resolver> resolver_;
  std::shared_ptr<const policy::Policy> policy_;
  smtpd::Server* server_ = nullptr;
  std::vector<std::unique_ptr<Service>> services_;
};

}  // namespace mailmire::admin

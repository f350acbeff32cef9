// One body of rules. Policy asks each check what it needs from the store, reads it all in one round
// trip, and then takes their verdicts in order until one refuses or traps.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "base/time.h"
#include "policy/blocks/blocks.h"
#include "policy/facts.h"
#include "policy/verdict.h"
#include "store/batch.h"

namespace mailmire::base {
class Resolver;
}
namespace mailmire::store {
class Store;
}

namespace mailmire::policy {

struct Dns;

// These outlive every policy.
struct Services {
  store::Store& store;
  base::Resolver& resolver;
  base::Clock clock;
  std::string state_dir;
  std::shared_ptr<const Dns> dns;  // if given, it is asked in place of the resolver
};

// One question, and what earlier checks have found.
struct Query {
  Stage stage;
  Facts facts;
  base::Time now;
  Findings found;  // those of the earlier stages, and of the checks so far

  // In allow.clients: never delayed or trapped.
  bool allowed_client = false;
  // Its HELO name or sender is allowed, and bound to its network or is its own confirmed name.
  bool allowed_name = false;
  // The recipient is a spamtrap, and it is for the client's reputation to say what follows.
  bool spamtrap = false;
  // Blocks on a network that the client is in, against mail and against logins, and a block on the
  // sender or its domain.
  std::optional<blocks::Block> network_login_block;
  std::optional<blocks::Block> network_block;
  std::optional<blocks::Block> sender_block;

  unsigned trust_level = 0;
  bool trust_unknown = false;          // the store did not answer, so it may be trusted after all
  bool trusted_to_skip_waits = false;  // the greet wait and greylisting
  bool trusted_as_allowed = false;     // in allowlist mode

  // Whether the client has named a sender, if only the null one.
  bool has_sender() const { return stage >= Stage::mail && facts.has_sender; }
};

// Call it exactly once, from any thread.
using Decide = std::function<void(Verdict&&)>;
// The query and the results stay valid until `decide` is called.
using Evaluate = std::function<void(Query&, const store::Results&, const Decide& decide)>;

// Called from many threads, event loops among them, so nothing here may block.
class Check {
 public:
  virtual ~Check() = default;

  // Adds its reads to the batch. An empty function means it has nothing to say at this stage.
  virtual Evaluate prepare(const Query& query, store::Batch& batch) const = 0;

  // The check may be destroyed once this returns, so a store callback must own what it uses.
  virtual void learn(const Event& /*event*/, base::Time /*now*/) const {}
};

using Checks = std::vector<std::unique_ptr<const Check>>;

}  // namespace mailmire::policy

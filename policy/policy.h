// The one place where verdicts are made. The proxy, the milter and the API are front ends to it.
//
// A policy is immutable and thread-safe; a reload makes a new one. Nothing here blocks or throws.
#pragma once

#include <memory>

#include "policy/check.h"

namespace mailmire::policy {

struct Settings;
namespace screening {
class IdentityLookups;
}

// Must be owned by a shared_ptr.
class Policy : public std::enable_shared_from_this<Policy> {
 public:
  // `added` are checks from the layers above. They run after the policy's own.
  Policy(const Settings& settings, Services services, Checks added = {});
  ~Policy();

  // Calls `decide` exactly once: before returning, or later on another thread.
  void check(Stage stage, const Facts& facts, Decide decide) const;
  void report(const Event& event) const;
  // For what happened on an SMTP connection. Fills in the client and role, and notes the event in
  // the connection's conduct. One act counts once, however many rules it breaks.
  void report(Event event, Facts& facts) const;

  // Whether the client's IP address is in allow.clients. A host name there shows only in a verdict.
  bool allows(const base::Address& client) const;
  // Whether a client trapped by this rule may yet be let out, by a check at `rcpt`.
  bool may_release(const char* rule) const;
  // Whether the recipient is postmaster or in allow.recipients. Naming one lets such a client out.
  bool allows_recipient(const Facts& facts) const;
  // Reports it, if the recipient that a trapped client names is a spamtrap.
  void report_spamtrap(const Facts& facts) const;

  const Settings& settings() const { return *settings_; }
  const Services& services() const { return services_; }

 private:
  class Evaluation;

  std::unique_ptr<const Settings> settings_;
  Services services_;
  std::unique_ptr<const screening::IdentityLookups> identity_;
  Checks checks_;
};

// Counts a verdict that a front end ("smtp", "milter" or "api") acted on, or observed.
void count_verdict(std::string_view front_end, const Verdict& verdict);

}  // namespace mailmire::policy

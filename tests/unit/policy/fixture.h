// A whole policy on a store in memory, with a clock that the test moves and a DNS that it fills.
#pragma once

#include <gmock/gmock.h>

#include <map>
#include <set>

#include "policy/dns.h"
#include "policy/explain.h"
#include "policy/lists/reader.h"
#include "policy/policy.h"
#include "policy/settings.h"
#include "store/store.h"

namespace mailmire::policy {

inline base::Address ip(std::string_view text) { return base::Address::parse(text).value(); }

inline lists::ClientList client_list(const std::string& entry) {
  return lists::make_client_list({{"test", entry}});
}

inline lists::NameList address_list(const std::string& entry) {
  return lists::make_name_list(lists::NameList::Of::addresses, {{"test", entry}});
}

// Answers at once. A question about anything that it has not been given fails.
struct ScriptedDns {
  using Outcome = base::Resolver::Outcome;

  // An empty name means that there is no PTR record.
  void name(std::string_view client, const std::string& name, bool confirmed = true) {
    const Outcome reverse = name.empty() ? Outcome::absent : Outcome::found;
    const Outcome forward = confirmed ? reverse : Outcome::absent;
    names[ip(client)] = {reverse, name, forward, confirmed ? name : ""};
  }

  std::shared_ptr<const Dns> questions() {
    auto dns = std::make_shared<Dns>();
    dns->find_ipv4 = [this](const std::string& name, const auto& done) {
      if (lists_are_down) return done(base::Resolver::Answer{});
      const bool found = listed.contains(name) || name.starts_with("2.0.0.127.");
      done(found ? base::Resolver::Answer{Outcome::found, {ip("127.0.0.2")}}
                 : base::Resolver::Answer{Outcome::absent});
    };
    dns->find_names = [this](const base::Address& client, const auto& done) {
      if (!is_silent) done(names[client]);
    };
    dns->check_spf = [this](const spf::Identity& identity, const auto& done) {
      const auto look_up = [this](const std::string& name, auto /*type*/, const auto& answered) {
        const auto record = spf.find(name);
        answered(record == spf.end()
                     ? base::Resolver::Answer{}
                     : base::Resolver::Answer{Outcome::found, {}, {"v=spf1 " + record->second}});
      };
      if (!is_silent) spf::check(look_up, identity, done);
    };
    return dns;
  }

  std::map<base::Address, base::Resolver::Names> names;
  std::map<std::string, std::string> spf;  // by domain, without "v=spf1"
  std::set<std::string> listed;            // "7.2.0.192.list.example"
  bool lists_are_down = false;
  bool is_silent = false;  // about names and SPF
};

class WholePolicy : public testing::Test {
 protected:
  // Made at first use, so change the settings before that.
  const Policy& policy() {
    if (!policy_) policy_ = std::make_shared<Policy>(settings, services);
    return *policy_;
  }

  Verdict check(Stage stage, const Facts& facts) {
    const auto verdict = std::make_shared<std::optional<Verdict>>();
    policy().check(stage, facts, [verdict](Verdict given) { *verdict = std::move(given); });
    return verdict->value();
  }
  Verdict check(Stage stage) { return check(stage, {.client = client}); }

  void report(Event event, int times = 1) {
    if (!event.ip) event.ip = client;
    if (event.source.empty()) event.source = "smtp";
    for (int i = 0; i < times; ++i) policy().report(event);
  }

  Explanation explained(std::string_view subject = "192.0.2.7", const Seen& seen = {}) {
    return explain(settings, services, subject, seen);
  }

  // Asks at each stage up to RCPT as a front end does, and returns the sternest verdict.
  Verdict converse(Facts facts) {
    Verdict sternest;
    for (const Stage stage : {Stage::connect, Stage::helo, Stage::mail, Stage::rcpt}) {
      Facts so_far = facts;
      if (stage < Stage::helo) so_far.helo.clear();
      if (stage < Stage::mail) so_far.sender.clear();
      const Verdict verdict = check(stage, so_far);
      facts.findings = verdict.findings;
      if (verdict.action > sternest.action || stage == Stage::connect) sternest = verdict;
      if (verdict.action >= Action::refuse && !verdict.observed) break;
    }
    return sternest;
  }

  const base::Address client = ip("192.0.2.7");
  base::Time now{1'800'000'000s};
  policy::Settings settings;
  std::unique_ptr<store::Store> store = store::open_in_memory();
  base::Resolver resolver{{{ip("127.0.0.1"), 9}}};  // never asked
  ScriptedDns dns;
  Services services{*store, resolver, [this] { return now; }, {}, dns.questions()};

 private:
  std::shared_ptr<Policy> policy_;
};

}  // namespace mailmire::policy

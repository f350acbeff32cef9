// Whether each DNS list is alive, and answers this resolver.
#include <algorithm>
#include <future>
#include <map>

#include "admin/setup/doctor/checks.h"
#include "base/resolver.h"
#include "policy/screening/zone_key.h"

namespace mailmire::admin::setup {
namespace {

using Answer = base::Resolver::Answer;
using Lookup = base::Resolver::Outcome;

std::future<Answer> look_up(base::Resolver& resolver, const std::string& name) {
  const auto answer = std::make_shared<std::promise<Answer>>();
  auto future = answer->get_future();
  resolver.find_ipv4(name, 5s, [answer](Answer found) { answer->set_value(std::move(found)); });
  return future;
}

// RFC 5782, section 5: a list must list 127.0.0.2, and must not list 127.0.0.1.
Finding judge_dns_list(const std::string& zone, const Answer& must, const Answer& must_not) {
  const auto fault = [&](const std::string& text, const char* fix) {
    return Finding::fault("dns-list", zone + " " + text, fix);
  };
  const char* remove = "Check its spelling, or take it out of screen.dns_lists.";
  if (must.outcome == Lookup::failed) {
    return fault("does not answer", "Check screen.resolvers, and that the list still exists.");
  }
  const auto error = std::find_if(must.addresses.begin(), must.addresses.end(),
                                  policy::screening::is_error_answer);
  if (error != must.addresses.end()) {
    return fault("answers with the error " + error->text(),
                 "Lists refuse public resolvers and heavy users; ask through a resolver of your "
                 "own, in screen.resolvers.");
  }
  if (must_not.outcome == Lookup::found) return fault("lists every address", remove);
  if (must.outcome == Lookup::absent) return fault("lacks its test entry, and seems dead", remove);
  return Finding::ok("dns-list", zone + " is alive");
}

}  // namespace

void check_dns_lists(const Settings& settings, Findings& findings) {
  const auto& lists = settings.policy.screen.dns_lists;
  if (lists.empty()) return;
  base::Resolver resolver(settings.resolvers);
  std::map<std::string, std::pair<std::future<Answer>, std::future<Answer>>> zones;
  for (const auto& list : lists) {
    if (zones.contains(list.zone)) continue;
    zones[list.zone] = {look_up(resolver, "2.0.0.127." + list.zone),
                        look_up(resolver, "1.0.0.127." + list.zone)};
  }
  for (auto& [zone, answers] : zones) {
    findings.push_back(judge_dns_list(policy::screening::mask_zone_key(zone), answers.first.get(),
                                      answers.second.get()));
  }
}

}  // namespace mailmire::admin::setup

#include "policy/reputation/judges.h"

#include "policy/access/site_key.h"
#include "policy/reputation/block_judge.h"
#include "policy/reputation/login_judge.h"
#include "policy/reputation/screen_judge.h"
#include "policy/settings.h"

namespace mailmire::policy::reputation {
namespace {

// From the site's key, which the store never sees. A policy with no state has a key of its own.
std::string fingerprint_key(const policy::Settings& settings, const Services& services) {
  const bool stateless = services.state_dir.empty() && settings.key_file.empty();
  const auto key = stateless ? access::SiteKey::random()
                             : access::SiteKey::load(services.state_dir, settings.key_file);
  return key.derive("login fingerprints");
}

}  // namespace

void add_judges(Judges& judges, const policy::Settings& settings, const Services& services) {
  base::Resolver& resolver = services.resolver;
  judges.push_back(std::make_unique<BlockJudge>());
  judges.push_back(std::make_unique<LoginJudge>(
      settings, services, fingerprint_key(settings, services),
      [&resolver](base::Duration delay, const auto& task) { resolver.after(delay, task); }));
  if (settings.mode == Mode::allowlist) {
    judges.push_back(std::make_unique<ExemptionJudge>());
    return;
  }
  const base::Duration timeout = settings.reputation.screen.dns_timeout;
  judges.push_back(std::make_unique<ScreenJudge>(
      settings, services.store,
      [&resolver, timeout](const std::string& name, DnsLookups::Answered answered) {
        resolver.find_ipv4(name, timeout, std::move(answered));
      }));
}

}  // namespace mailmire::policy::reputation

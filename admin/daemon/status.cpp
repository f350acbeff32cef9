#include "admin/daemon/status.h"

#include <nlohmann/json.hpp>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <tuple>

#include "admin/daemon/core.h"
#include "admin/daemon/history_record.h"
#include "admin/lists/views.h"
#include "admin/settings.h"
#include "base/metrics.h"
#include "base/text.h"
#include "smtpd/tls_context.h"
#include "store/store.h"

namespace mailmire::admin::daemon {
namespace {

using nlohmann::json;

const base::metrics::Gauge backend_up_gauge{
    "mailmire_backend_up", "1 if the last attempt to reach this backend worked.", {{"backend"}}};
const base::metrics::Gauge listeners_down_gauge{"mailmire_listeners_down",
                                                "Listeners that have no backend that is up."};

bool is_backend_up(const std::vector<smtpd::BackendHealth>& healths,
                   const smtpd::BackendAddress& address) {
  return std::any_of(healths.begin(), healths.end(),
                     [&](const auto& health) { return health.up && health.address == address; });
}

// One address for each listener whose backends are all down.
std::vector<std::string> first_backends_of_down_listeners(const Core& core) {
  const std::vector<smtpd::BackendHealth> healths = core.backends();
  const auto is_up = [&](const auto& address) { return is_backend_up(healths, address); };
  const auto settings = core.settings();
  std::vector<std::string> down;
  for (const smtpd::ListenerSettings& listener : settings->smtp.listeners) {
    const auto& addresses = listener.backend.addresses;
    if (healths.empty() || std::any_of(addresses.begin(), addresses.end(), is_up)) continue;
    down.push_back(addresses.front().text());
  }
  return down;
}

uint64_t metric_count(std::string_view name, std::string_view label = {},
                      std::string_view value = {}) {
  return static_cast<uint64_t>(std::max(0.0, base::metrics::total(name, label, value)));
}

json counts_by(std::string_view name, std::string_view label,
               std::initializer_list<const char*> values) {
  json counts;
  for (const char* value : values) counts[value] = metric_count(name, label, value);
  return counts;
}

json describe_backends(const Core& core) {
  json backends = json::array();
  for (const smtpd::BackendHealth& backend : core.backends()) {
    backends.push_back({{"address", backend.address.text()},
                        {"up", backend.up},
                        {"problem", base::printable(backend.problem)}});
  }
  return backends;
}

json describe_hosted_milter(const Core& core) {
  const auto milter = core.hosted_milter();
  if (!milter) return nullptr;
  return {{"address", milter->address},
          {"up", milter->up},
          {"problem", base::printable(milter->problem)}};
}

json describe_certificate(const smtpd::TlsContext* tls) {
  if (tls == nullptr) return nullptr;
  return {{"file", base::printable(tls->certificate_file())},
          {"expires", base::format_time(tls->expires())}};
}

json describe_session(const smtpd::SessionView& session) {
  return {{"id", session.id},
          {"client", session.client.text()},
          {"name", base::printable(session.name)},
          {"state", session.state},
          {"stage", session.stage},
          {"helo", base::printable(session.helo)},
          {"sender", base::printable(session.sender)},
          {"verdict", policy::name(session.action)},
          {"rule", session.rule},
          {"enforced", !session.observed},
          {"age_seconds", base::to_seconds(session.age)},
          {"held_seconds", base::to_seconds(session.held)}};
}

}  // namespace

json describe_status(const Core& core) {
  const auto settings = core.settings();
  const auto store = core.store().health();
  rlimit files{};
  ::getrlimit(RLIMIT_NOFILE, &files);
  return {
      {"version", MAILMIRE_VERSION},
      {"door", name(core.front_end())},
      {"pid", ::getpid()},
      {"uptime_seconds", base::to_seconds(core.uptime())},
      {"mode", settings->policy.mode == policy::Mode::allowlist ? "allowlist" : "reputation"},
      {"observe", settings->policy.observe},
      {"enforce", names_of(settings->policy.enforce)},
      {"ready", why_not_ready(core).empty()},
      {"draining", core.draining()},
      {"listen", core.addresses()},
      {"open_file_limit", files.rlim_cur},
      {"connections",
       {{"open", core.open_connections()},
        {"limit", metric_count("mailmire_connection_limit")},
        {"total", metric_count("mailmire_connections_total")},
        {"refused", metric_count("mailmire_connections_refused_total")}}},
      {"sessions",
       counts_by("mailmire_sessions", "state", {"waiting", "relaying", "slowed", "trapped"})},
      {"verdicts",
       counts_by("mailmire_verdicts_total", "verdict", {"pass", "slow", "refuse", "trap"})},
      {"messages", metric_count("mailmire_messages_total")},
      {"trapped_seconds", base::metrics::total("mailmire_trapped_seconds_total")},
      {"backends", describe_backends(core)},
      {"milter", describe_hosted_milter(core)},
      {"store",
       {{"kind", store.kind},
        {"available", store.available},
        {"problem", base::printable(store.problem)}}},
      {"lists", lists::describe_sources(settings->list_sources)},
      {"certificate", describe_certificate(settings->smtp.tls.get())},
  };
}

json describe_sessions(const Core& core, const std::string& state, size_t limit,
                       const store::history::Query& query) {
  std::vector<smtpd::SessionView> sessions = core.sessions();
  if (!state.empty()) std::erase_if(sessions, [&](const auto& one) { return one.state != state; });
  if (query.network || !query.term.empty()) {
    std::erase_if(sessions, [&](const auto& one) { return !query.matches(to_record(one, {})); });
  }
  std::sort(sessions.begin(), sessions.end(), [](const auto& a, const auto& b) {
    return std::tie(a.held, a.age, b.id) > std::tie(b.held, b.age, a.id);
  });
  json shown = json::array();
  for (size_t i = 0; i < std::min(limit, sessions.size()); ++i) {
    shown.push_back(describe_session(sessions[i]));
  }
  return {{"total", sessions.size()}, {"sessions", std::move(shown)}};
}

// A degraded store does not count: mail flows without it.
std::string why_not_ready(const Core& core) {
  if (core.draining()) return "shutting down";
  const std::vector<std::string> down = first_backends_of_down_listeners(core);
  return down.empty() ? "" : "the backend at " + down.front() + " is down";
}

void update_backend_metrics(const Core& core) {
  const std::vector<smtpd::BackendHealth> healths = core.backends();
  backend_up_gauge.clear();  // a reload may have taken a backend away
  for (const smtpd::BackendHealth& health : healths) {
    backend_up_gauge.set({health.address.text()}, is_backend_up(healths, health.address) ? 1 : 0);
  }
  listeners_down_gauge.set(static_cast<double>(first_backends_of_down_listeners(core).size()));
}

}  // namespace mailmire::admin::daemon

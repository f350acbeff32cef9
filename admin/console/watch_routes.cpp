#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <algorithm>

#include "admin/console/gate.h"
#include "admin/daemon/control_socket.h"
#include "admin/daemon/status.h"
#include "admin/history/json.h"
#include "admin/history/routes.h"
#include "admin/http/fields.h"
#include "admin/node.h"
#include "admin/reputation/json.h"
#include "admin/settings.h"
#include "auth/audit.h"
#include "base/text.h"

namespace mailmire::admin::console {
namespace {

using http::Fields;
using http::Response;
using nlohmann::json;
namespace blocks = policy::blocks;

constexpr size_t most_rows = 200;

Response connections_route(const Call& call) {
  return Response::json(daemon::describe_sessions(call.node, call.query("state"), most_rows,
                                                  history::Query::parse(call.query("query"))));
}

Response history_route(const Call& call) {
  Response response = history::answer_search(call.node, call.request);
  const std::string query = base::printable(call.query("query") + call.query("q"));
  if (call.query("format") == "csv") {
    call.audit("history_export", query);
  } else if (!query.empty()) {
    call.audit("history_search", query);
  }
  return response;
}

Response kick_route(const Call& call) {
  const Fields body(call.request.body);
  const uint64_t id = body.number("id");
  // Behind a load balancer, the number may have come from another node's list.
  const base::Address client = body.address("client");
  const size_t kicked = call.node.kick([&](const smtpd::SessionView& session) {
    return session.id == id && session.client == client;
  });
  if (kicked > 0) call.audit("kick", client.text());
  return Response::json({{"kicked", kicked}});
}

Response answer_with(const reputation::Outcome& outcome) {
  return Response::json({{"outcome", reputation::to_json(outcome)}});
}

Response lookup_route(const Call& call) {
  const std::string subject = Fields(call.request.body).text("subject");
  call.audit("lookup", policy::parse_subject(subject).text());
  return Response::json(reputation::to_json(reputation::Operations(call.node).explain(subject)));
}

template <typename Entry>
json first_rows(const std::vector<Entry>& entries, base::Time now) {
  json rows = json::array();
  for (size_t i = 0; i < std::min(entries.size(), most_rows); ++i) {
    rows.push_back(reputation::to_json(entries[i], now));
  }
  return rows;
}

Response blocks_route(const Call& call) {
  const base::Time now = call.context.now;
  const std::vector<blocks::Block> blocks = blocks::list_blocks(call.context.store, now);
  return Response::json(
      {{"total", blocks.size()},
       {"blocks", first_rows(blocks, now)},
       {"allowed", first_rows(blocks::list_exemptions(call.context.store, now), now)}});
}

std::optional<base::Duration> seconds_in(const Fields& body) {
  constexpr uint64_t most = 365 * 24 * 3600;
  if (!body.has("seconds")) return std::nullopt;
  const base::Duration time = 1s * body.number("seconds", most);
  if (time == 0s) body.fail("seconds", "must be at least 1");
  return time;
}

reputation::Request request_in(const Call& call, const Fields& body) {
  const std::string& by = call.account().name();
  return {.subject = body.text("subject"),
          .term = seconds_in(body),
          .reason = fmt::format("set by {} in the console", by),
          .by = by};
}

void audit_change(const Call& call, const char* action, const reputation::Request& request) {
  call.audit(action, policy::parse_subject(request.subject).text() +
                         (request.term ? " for " + base::format_duration(*request.term) : ""));
}

Response block_route(const Call& call) {
  const Fields body(call.request.body);
  const reputation::Request request = request_in(call, body);
  const policy::Subject subject = policy::parse_subject(request.subject);
  const std::optional<base::Network> network = subject.network();
  if ((network && network->contains(call.request.peer)) || subject == call.account().subject()) {
    body.fail("subject", "blocking it would lock you out of the console");
  }
  const reputation::Outcome outcome = reputation::Operations(call.node).block(request);
  audit_change(call, "block", request);
  return answer_with(outcome);
}

Response allow_route(const Call& call) {
  const reputation::Request request = request_in(call, Fields(call.request.body));
  const reputation::Outcome outcome = reputation::Operations(call.node).allow(request);
  audit_change(call, "allow", request);
  return answer_with(outcome);
}

// With `seconds`, it is the same as allowing.
Response release_route(const Call& call) {
  const reputation::Request request = request_in(call, Fields(call.request.body));
  if (request.term) return allow_route(call);
  const reputation::Outcome outcome = reputation::Operations(call.node).unblock(request);
  audit_change(call, "release", request);
  return answer_with(outcome);
}

// A node without listeners sees no mail. Its own report would say that enforcing stops nobody.
json report_of_mail(const Call& call, base::Duration period) {
  using daemon::FrontEnd;
  constexpr size_t clients = 10;
  const std::string state_dir = call.node.settings()->state_dir;
  if (!call.node.addresses().empty() || !is_running(state_dir, FrontEnd::milter)) {
    return call.node.report().summary(call.context.now, period, clients, call.node.sessions());
  }
  return ask(state_dir, FrontEnd::milter,
             {{"command", "report"}, {"period_ms", period.count()}, {"clients", clients}});
}

Response report_route(const Call& call) {
  const base::Duration period = 1h * call.number("hours", 1, 30 * 24);
  json answer = report_of_mail(call, period);
  try {
    const auto wanted =
        find_wanted_senders(history::Finder(call.node), call.context.now - period, 10);
    answer["looks_wanted"] = history::describe_wanted(wanted, call.context.now);
  } catch (const std::runtime_error& error) {
    answer["looks_wanted"] = json::array();
    answer["history_problem"] = error.what();
  }
  const auto settings = call.node.settings();
  answer["observe"] = settings->policy.observe;
  answer["enforce"] = names_of(settings->policy.enforce);
  return Response::json(answer);
}

Response audit_route(const Call& call) {
  const std::optional<auth::Trail> trail = auth::parse_trail(call.query("trail"));
  if (!trail) throw http::Error(400, "expected operators, messenger or strangers", "trail");
  const size_t limit = call.number("limit", 1, auth::audit_entries_kept);
  json entries = json::array();
  for (const auth::AuditEntry& entry : read_audit(call.context, *trail, limit)) {
    entries.push_back({{"time", base::format_time(entry.time)},
                       {"account", entry.account},
                       {"action", entry.action},
                       {"result", entry.result},
                       {"detail", entry.detail},
                       {"client", entry.client}});
  }
  return Response::json({{"entries", entries}});
}

}  // namespace

void add_watch_routes(Gate& gate) {
  gate.add("GET", "history", Needs::code, history_route);
  gate.add("GET", "connections", Needs::code, connections_route);
  gate.add("POST", "kick", Needs::code, kick_route);
  gate.add("POST", "lookup", Needs::code, lookup_route);
  gate.add("GET", "blocks", Needs::code, blocks_route);
  gate.add("POST", "block", Needs::code, block_route);
  gate.add("POST", "allow", Needs::code, allow_route);
  gate.add("POST", "release", Needs::code, release_route);
  gate.add("GET", "report", Needs::code, report_route);
  gate.add("GET", "audit", Needs::code, audit_route);
}

}  // namespace mailmire::admin::console

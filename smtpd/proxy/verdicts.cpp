#include "smtpd/proxy/verdicts.h"

#include <chrono>
#include <utility>

#include "base/text.h"
#include "policy/policy.h"
#include "smtpd/proxy/worker.h"

namespace mailmire::smtpd {

io::Task<policy::Verdict> consult(Connection& connection, policy::Stage stage) {
  // Policy keeps far shorter deadlines of its own. This one only guards against a bug there.
  constexpr base::Duration limit = 2min;
  const auto start = std::chrono::steady_clock::now();
  ClientState& client = connection.client();
  if (stage != policy::Stage::review) client.stage = stage;
  client.facts.server = connection.destination().address;
  io::Answer<policy::Verdict> answer(connection);
  Connection::snapshot().policy->check(stage, client.facts, answer.callback());
  std::optional<policy::Verdict>& verdict = answer.value();
  if (!verdict) co_await answer.wait(limit);
  client.added_latency += std::chrono::steady_clock::now() - start;
  if (!verdict) co_return policy::Verdict::refuse("timeout", "451 4.3.0 Error: try again later");
  client.facts.findings = verdict->findings;
  co_return std::move(*verdict);
}

bool stops_command(const policy::Verdict& verdict) {
  return !verdict.observed && verdict.action >= policy::Action::refuse;
}

io::Task<bool> enforce(Connection& connection, const policy::Verdict& verdict) {
  if (connection.has_ended()) co_return false;
  record_verdict(connection, verdict);
  if (!stops_command(verdict)) {
    if (!verdict.observed && verdict.action == policy::Action::slow) {
      connection.set_state(State::slowed);
    }
    co_return true;
  }
  if (verdict.action == policy::Action::trap) {
    connection.enter_trap(verdict);
  } else {
    co_await connection.hold(verdict.delay);
    connection.say(verdict.reply);
  }
  co_return false;
}

// The record keeps the sternest verdict. For an inspecting listener the metrics count that, and
// every refusal, as they come. A verdict that the milter or the envelope may yet replace is counted
// later.
void record_verdict(Connection& connection, const policy::Verdict& verdict) {
  ClientState& client = connection.client();
  const std::pair before(client.record.action, client.record.observed);
  client.record.note(verdict);
  const bool is_sterner = verdict.action != policy::Action::pass &&
                          before != std::pair(client.record.action, client.record.observed);
  if (is_sterner || (verdict.action == policy::Action::trap && !verdict.provisional)) {
    client.verdict_is_provisional = verdict.observed && verdict.provisional;
  }
  const bool is_final =
      connection.listener().relay == Relay::inspect && !client.verdict_is_provisional;
  if (is_final && (is_sterner || verdict.action == policy::Action::refuse)) {
    if (!connection.is_health_check()) policy::count_verdict("smtp", verdict);
    connection.set_counted(true);
  }
}

void count_verdict_once(Connection& connection, const SessionView& record) {
  if (connection.is_counted() || connection.is_health_check()) return;
  connection.set_counted(true);
  const std::string rule(record.rule);
  policy::count_verdict(
      "smtp", {.action = record.action, .rule = rule.c_str(), .observed = record.observed});
}

void report_event(Connection& connection, policy::Event event) {
  event.source = "smtp";
  Connection::snapshot().policy->report(std::move(event), connection.client().facts);
}

void check_manners(Connection& connection, const wire::Command& command, bool may_pipeline) {
  using wire::Verb;
  if (connection.is_health_check()) return;
  const Verb verb = command.verb();
  if (verb == Verb::foreign) {
    return report_event(connection, {.kind = policy::Event::Kind::non_smtp});
  }
  // Real senders always wait for the answer to EHLO.
  const bool must_wait = verb == Verb::ehlo || verb == Verb::helo ||
                         (!may_pipeline && verb != Verb::bdat && verb != Verb::quit);
  const std::string_view ahead = base::trim(connection.stream().input());
  if (must_wait && !ahead.empty() && !base::equal_ignoring_case(ahead, "QUIT")) {
    report_event(connection, {.kind = policy::Event::Kind::pipelining});
  }
}

}  // namespace mailmire::smtpd

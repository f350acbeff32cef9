#include "smtpd/proxy/client_state.h"

#include <array>

#include "base/text.h"
#include "smtpd/relayed_connections.h"
#include "smtpd/wire/path.h"

namespace mailmire::smtpd {
namespace {

// SIZE= among the parameters of MAIL, or 0.
uint64_t declared_size(std::string_view arguments) {
  if (arguments.find('=') == std::string_view::npos) return 0;
  wire::take_argument(arguments);  // FROM:
  wire::take_argument(arguments);  // the path
  for (auto word = wire::take_argument(arguments); !word.empty();
       word = wire::take_argument(arguments)) {
    if (base::starts_ignoring_case(word, "SIZE=")) {
      return base::parse_number<uint64_t>(word.substr(5)).value_or(0);
    }
  }
  return 0;
}

std::string_view name_of_stage(policy::Stage stage) {
  constexpr std::array<std::string_view, 8> names{"connect", "connect", "helo", "auth",
                                                  "auth",    "mail",    "rcpt", "data"};
  return names.at(static_cast<size_t>(stage));
}

}  // namespace

void ClientState::note_hello(const wire::Command& command) {
  stage = policy::Stage::helo;
  facts.helo = command.arguments();
  helo_line = command.line();
  record.helo.assign(facts.helo, 0, SessionView::max_name_bytes);
}

bool ClientState::note_sender(const wire::Command& command) {
  const auto sender = wire::envelope_address(command.arguments(), "FROM:");
  stage = policy::Stage::mail;
  if (sender) record.add_sender(*sender);
  facts.sender = sender.value_or("");
  facts.has_sender = sender.has_value();
  facts.declared_size = declared_size(command.arguments());
  return facts.has_sender;
}

bool ClientState::note_recipient(const wire::Command& command) {
  stage = policy::Stage::rcpt;
  facts.recipient = wire::envelope_address(command.arguments(), "TO:").value_or("");
  return !facts.recipient.empty();
}

void ClientState::withdraw_verdict() {
  record.action = policy::Action::pass;
  record.rule = "none";
  record.observed = false;
  record.reasons.clear();
  verdict_is_provisional = false;
}

SessionView ClientState::summary() const {
  SessionView view = record;
  view.stage = name_of_stage(stage);
  const std::optional<SessionView> seen = relayed ? relayed->seen_by_milter() : std::nullopt;
  if (!seen) return view;
  // In observe mode. The milter has now judged the envelope, which the trap would have waited for.
  if (verdict_is_provisional && !seen->recipients.empty()) {
    view.action = policy::Action::pass;
    view.rule = "none";
    view.reasons.clear();
  }
  view.merge(*seen);
  return view;
}

}  // namespace mailmire::smtpd

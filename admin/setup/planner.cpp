#include "admin/setup/planner.h"

#include <fmt/format.h>

#include <algorithm>

#include "admin/setup/doctor/postfix_checks.h"
#include "admin/setup/ports.h"
#include "admin/setup/recommended_lists.h"
#include "base/error.h"
#include "base/text.h"

namespace mailmire::admin::setup {

bool Installation::config_has_listeners() const {
  const std::string block = unmark(read_if_present(config_file), config_file).block;
  return block.starts_with("listen:") || block.find("\nlisten:") != std::string::npos;
}

bool Plan::changes_file(const std::string& path) const {
  return std::any_of(changes.begin(), changes.end(),
                     [&](const FileChange& change) { return change.path == path; });
}

Planner::Planner(const Installation& installation, const SetupOptions& options)
    : installation(installation),
      postfix(installation.postfix),
      options(options),
      draft(installation.config_file),
      taken_ports_(postfix.ports_named()) {
  if (postfix.setting("inet_protocols").empty()) {
    throw base::InputError(fmt::format(
        "{}: inet_protocols is empty, so Postfix opens no port; set it to all and restart Postfix",
        postfix.main_file()));
  }
  for (const char* key : {"milter.address", "metrics.address", "api.address"}) {
    const std::string address = draft.get(key);
    const auto port = base::parse_number<uint16_t>(address.substr(address.rfind(':') + 1));
    if (port) taken_ports_.insert(*port);
  }
}

base::Endpoint Planner::take_private_address(uint16_t usual_port) {
  const bool only_v6 = postfix.setting("inet_protocols") == "ipv6";
  base::Endpoint address{
      base::Address::parse(only_v6 ? "::1" : "127.0.0.1").value_or(base::Address{}),
      options.private_port.value_or(usual_port)};
  for (int tries = 0; tries < 100 && address.port != 0; ++tries, ++address.port) {
    if (is_free(address) && taken_ports_.insert(address.port).second) return address;
  }
  throw base::InputError("found no free port on loopback; name one with --private-port");
}

smtpd::milter::Address Planner::choose_milter_address(uint16_t usual_port) {
  if (!draft.has("milter.address")) {
    draft.set("milter.address", take_private_address(usual_port).text());
  }
  YAML::Node config;
  config["milter"]["address"] = draft.get("milter.address");
  return parse_settings(YAML::Dump(config), installation.config_file, Load::without_tls)
      .milter.address.value_or(smtpd::milter::Address{});
}

void Planner::finish_config(Load load) {
  if (plan.kind == Plan::Kind::first) draft.set("observe", true);
  if (options.dns_lists) add_recommended_lists(draft);
  const std::string& file = installation.config_file;
  const FileChange config{file, read_if_present(file), draft.text()};
  try {
    settings_ = parse_settings(config.after, file, load);
  } catch (const base::InputError& error) {
    throw base::InputError(fmt::format("This change to {} would not load:\n{}{}", file,
                                       show_change(config.before, config.after), error.what()));
  }
  if (config.after != config.before) plan.changes.push_back(config);
  plan.observe = settings_.policy.observe;
  plan.enforce = draft.items("enforce");
}

void Planner::change(const std::string& path, const EntryFilter& retire, std::string_view block) {
  const std::string before = read_if_present(path);
  const std::string after = mark_up(before, retire, block);
  if (after != before) plan.changes.push_back({path, before, after});
}

std::string Planner::block_of(const std::string& path) {
  return unmark(read_if_present(path), path).block;
}

Plan Planner::finish_plan() {
  for (const std::string& warning : settings_.warnings) draft.note(warning);
  std::string master_text = read_if_present(postfix.master_file());
  for (const FileChange& one : plan.changes) {
    if (one.path == postfix.master_file()) master_text = one.after;
  }
  const LocalPostfix afterwards{postfix, postfix.services_in(master_text)};
  Findings findings;
  check_logins(settings_, afterwards, findings);
  check_bare_newlines(settings_, afterwards, findings);
  check_dns_lists_are_used(settings_, &afterwards, findings);
  for (const Finding& finding : findings) {
    if (finding.grade != Finding::Grade::ok) draft.note(finding.text + ". " + finding.fix);
  }
  plan.notes = draft.notes();
  return plan;
}

}  // namespace mailmire::admin::setup

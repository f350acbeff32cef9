#include "admin/setup/doctor/service_checks.h"

#include <fmt/core.h>
#include <nlohmann/json.hpp>

#include <algorithm>

#include "admin/daemon/control_socket.h"
#include "admin/daemon/views.h"
#include "admin/setup/marked_text.h"
#include "admin/setup/ports.h"
#include "smtpd/tls_context.h"

namespace mailmire::admin::setup {
namespace {

using daemon::FrontEnd;
using nlohmann::json;

// Null if it is not running, or if this user may not ask.
json status_of(const Settings& settings, FrontEnd front_end) {
  try {
    return daemon::ask(settings.state_dir, front_end, {{"command", "status"}});
  } catch (const std::runtime_error&) {
    return nullptr;
  }
}

bool may_ask(const Settings& settings, FrontEnd front_end) {
  try {
    daemon::is_running(settings.state_dir, front_end);
    return true;
  } catch (const std::runtime_error&) {
    return false;
  }
}

Finding service_finding(const Settings& settings, const json& status, FrontEnd front_end,
                        bool must_be_running) {
  const std::string what = "the " + name(front_end);
  if (!status.is_null()) {
    const std::string mode = daemon::show_enforcement(status);
    return Finding::ok("service", fmt::format("{} is running, and {}", what, mode));
  }
  if (!may_ask(settings, front_end)) {
    return Finding::warning("service", "this user may not ask " + what, "Run this as root.");
  }
  const bool proxy = front_end == FrontEnd::proxy;
  return (must_be_running ? Finding::fault : Finding::warning)(
      "service", what + " is not running",
      fmt::format("Start it: \"systemctl start {}\", or \"mailmire {}\".",
                  proxy ? "mailmire" : "mailmire-milter", proxy ? "run" : "milter"));
}

// A configuration written by hand for another port may only be a test, and that is no fault.
void check_public_ports(const Settings& settings, bool running, Findings& findings) {
  const bool from_setup = is_marked(read_if_present(settings.file));
  for (const smtpd::ListenerSettings& listener : settings.smtp.listeners) {
    const uint16_t port = listener.address.port;
    const bool is_public = from_setup || port == 25 || port == 465 || port == 587;
    if (port == 0 || (!is_public && !running) || is_listening(listener.address)) continue;
    findings.push_back(Finding::fault(
        "port", fmt::format("nothing listens on {}, so no mail arrives", listener.address.text()),
        running ? "Restart mailmire, which takes new addresses only when it starts."
                : "Start mailmire, or give the port back with \"mailmire setup --undo\"."));
  }
}

void check_hosted_milter(const Settings& settings, const json& status, Findings& findings) {
  if (!settings.smtp.has_listener(smtpd::Relay::transparent)) return;
  constexpr const char* effect =
      "mail flows, but no rule about senders, recipients or files applies";
  if (!settings.milter.address) {
    findings.push_back(Finding::warning("milter", fmt::format("none is set: {}", effect),
                                        "Run \"mailmire setup --apply\", or see milter.md."));
    return;
  }
  if (status.is_null()) return;
  const json hosted = status.value("milter", json());
  if (hosted.is_object() && hosted.value("up", false)) return;
  const std::string problem =
      hosted.is_object() ? hosted.value("problem", "") : "the running proxy started without it";
  findings.push_back(
      Finding::fault("milter", fmt::format("the milter is down ({}): {}", problem, effect),
                     fmt::format("See that no other program has {}, and restart mailmire.",
                                 settings.milter.address->text())));
}

void check_served_certificate(const Settings& settings, const json& status, Findings& findings) {
  if (status.is_null() || !settings.smtp.tls) return;
  const json& served = status.at("certificate");
  if (!served.is_null() &&
      served.at("expires") == base::format_time(settings.smtp.tls->expires())) {
    return;
  }
  findings.push_back(Finding::fault("certificate",
                                    "the running proxy does not serve the one on disk",
                                    "Run \"mailmire reload\", and add that to the renewal hook."));
}

Finding open_files_finding(const Settings& settings, const json& status) {
  const size_t limit = status.is_null() ? smtpd::raise_open_file_limit()
                                        : status.at("open_file_limit").get<size_t>();
  // Beyond the clients: the links to Postfix, which has 100 processes by default, and our own
  // files.
  const size_t needed = settings.smtp.limits.connections + 512;
  const std::string text = fmt::format("the limit {} is {}, and {} connections need {}",
                                       status.is_null() ? "in this shell" : "of the proxy", limit,
                                       settings.smtp.limits.connections, needed);
  if (limit >= needed) return Finding::ok("open-files", text);
  return Finding::fault(
      "open-files", text,
      "Raise LimitNOFILE with \"systemctl edit mailmire\", or lower limits.connections.");
}

}  // namespace

void check_proxy_service(const Settings& settings, bool must_be_running, Findings& findings) {
  const json status = status_of(settings, FrontEnd::proxy);
  findings.push_back(service_finding(settings, status, FrontEnd::proxy, must_be_running));
  check_public_ports(settings, !status.is_null(), findings);
  check_hosted_milter(settings, status, findings);
}

// Postfix stays on the port and says little, so nothing else would show a milter that is gone.
void check_milter_service(const Settings& settings, Findings& findings) {
  findings.push_back(
      service_finding(settings, status_of(settings, FrontEnd::milter), FrontEnd::milter, true));
}

void check_postfix_listens(const LocalPostfix& local, Findings& findings) {
  const auto listens = [](const PostfixService& service) {
    return port_of(service) != 0 && is_listening({.port = port_of(service)});
  };
  const PostfixService* usual = service_on(local.services, 25);
  if (usual != nullptr ? listens(*usual)
                       : std::any_of(local.services.begin(), local.services.end(), listens)) {
    return;
  }
  findings.push_back(Finding::fault("port", "nothing listens on Postfix's public port",
                                    "Start Postfix; its log says why it stopped."));
}

void check_proxy_resources(const Settings& settings, Findings& findings) {
  const json status = status_of(settings, FrontEnd::proxy);
  if (settings.smtp.has_listener(smtpd::Relay::inspect)) {
    check_served_certificate(settings, status, findings);
  }
  findings.push_back(open_files_finding(settings, status));
}

}  // namespace mailmire::admin::setup

// Whether Postfix asks the milter, and shows it everything.
#include <fmt/format.h>

#include <algorithm>

#include "admin/setup/doctor/postfix_checks.h"
#include "admin/setup/marked_text.h"
#include "admin/setup/postfix/master_block.h"
#include "admin/setup/postfix/milters.h"

namespace mailmire::admin::setup {
namespace {

using MilterAddress = smtpd::milter::Address;

void check_local_mail(const MilterAddress& address, const LocalPostfix& local, Findings& findings) {
  std::vector<PostfixService> places = local.services;
  std::erase_if(places, [](const PostfixService& one) {
    return one.command != "cleanup" || !one.overrides_setting("non_smtpd_milters");
  });
  places.emplace_back();  // main.cf
  for (const PostfixService& place : places) {
    const auto items = list_items(local.postfix.setting("non_smtpd_milters", place));
    const auto is_ours = [&](const std::string& item) { return names_milter(item, address); };
    if (std::none_of(items.begin(), items.end(), is_ours)) continue;
    findings.push_back(Finding::fault(
        "milter", address.text() + " is in non_smtpd_milters, and judges local and requeued mail",
        fmt::format("In {}, have non_smtpd_milters name only the other milters, and not "
                    "$smtpd_milters.",
                    place.name.empty() ? "main.cf" : "master.cf")));
  }
}

void check_item(const MilterAddress& address, const Postfix& postfix, const PostfixService& smtpd,
                Findings& findings) {
  const std::string item = milter_item_in(postfix, smtpd, address);
  const std::string fix =
      fmt::format("In smtpd_milters, write it as \"{}\".", milter_item(postfix, address));
  if (milter_option(postfix, smtpd, item, "default_action") != "accept") {
    findings.push_back(
        Finding::warning("milter", "Postfix takes no mail while the milter is down", fix));
  } else if (!milter_option(postfix, smtpd, item, "protocol").starts_with('6')) {
    findings.push_back(
        Finding::warning("milter", "an old milter_protocol hides refused recipients from it", fix));
  } else {
    findings.push_back(Finding::ok("milter", "Postfix asks " + address.text()));
  }
  for (const BlindSpot& spot : blind_spots(postfix, smtpd, address)) {
    findings.push_back(Finding::warning("milter", spot.problem, spot.fix));
  }
}

// A private listener follows main.cf's smtpd_milters, but names the tables of smtpd_milter_maps
// itself.
void check_copied_tables(const MilterAddress& address, const Postfix& postfix,
                         const PostfixService& listener, Findings& findings) {
  const auto uncopied =
      postfix.services_in(without_milter_lines(read_if_present(postfix.master_file())));
  const PostfixService* original = service_on(uncopied, port_of(listener));
  if (original == nullptr || original->overrides == listener.overrides) return;
  const std::string wanted = milter_maps_with(postfix, *original, address);
  if (list_items(postfix.unexpanded_setting("smtpd_milter_maps", listener)) == list_items(wanted)) {
    return;
  }
  findings.push_back(Finding::fault(
      "milter",
      fmt::format("smtpd_milter_maps has changed since setup, and {} still has the old list",
                  listener.name),
      "Run \"mailmire setup --apply\"."));
}

void check_behind_relay(const Settings& settings, const MilterAddress& address,
                        const LocalPostfix& local, Findings& findings) {
  for (const PostfixService* listener : local.behind(settings, smtpd::Relay::transparent)) {
    if (milter_item_in(local.postfix, *listener, address).empty()) {
      findings.push_back(Finding::fault(
          "milter",
          fmt::format("{} is not among the milters of {}", address.text(), listener->name),
          fmt::format("Run \"mailmire setup --apply\", or add \"{}\" to that service's list.",
                      milter_item(local.postfix, address))));
      continue;
    }
    check_item(address, local.postfix, *listener, findings);
    check_copied_tables(address, local.postfix, *listener, findings);
  }
}

void check_beside_postfix(const MilterAddress& address, const LocalPostfix& local,
                          Findings& findings) {
  bool asked = false;
  for (const PostfixService& service : local.services) {
    if (service.command != "smtpd") continue;
    if (milter_item_in(local.postfix, service, address).empty()) continue;
    asked = true;
    // The listener that takes mail back from a content filter is meant to skip milters.
    if (service.overrides_setting("receive_override_options")) continue;
    check_item(address, local.postfix, service, findings);
  }
  if (asked) return;
  findings.push_back(Finding::fault("milter", address.text() + " is not in Postfix's smtpd_milters",
                                    "Run \"mailmire setup --milter --apply\"."));
}

}  // namespace

void check_milter(const Settings& settings, const LocalPostfix& local, Findings& findings) {
  const auto& address = settings.milter.address;
  if (!address) return;
  check_local_mail(*address, local, findings);
  if (settings.smtp.has_listener(smtpd::Relay::transparent)) {
    check_behind_relay(settings, *address, local, findings);
  } else {
    check_beside_postfix(*address, local, findings);
  }
}

}  // namespace mailmire::admin::setup

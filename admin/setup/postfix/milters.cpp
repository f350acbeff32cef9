#include "admin/setup/postfix/milters.h"

#include <fmt/core.h>

#include <algorithm>

#include "admin/setup/postfix/table.h"
#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

// For a client that has no row of its own in smtpd_milter_maps.
std::string usual_milters(const Postfix& postfix, const PostfixService& smtpd) {
  for (const std::string& item : list_items(postfix.setting("smtpd_milter_maps", smtpd))) {
    if (const auto answer = Table(item).fixed_answer()) return *answer;
  }
  return postfix.setting("smtpd_milters", smtpd);
}

}  // namespace

std::string milter_item(const Postfix& postfix, const smtpd::milter::Address& address) {
  // A chrooted smtpd sees only what is under the queue directory.
  const std::string queue = postfix.setting("queue_directory") + "/";
  const std::string url = address.path.starts_with(queue)
                              ? "unix:" + address.path.substr(queue.size())
                              : address.text();
  return fmt::format("{{ {}, default_action=accept, protocol=6 }}", url);
}

std::string milter_maps_with(const Postfix& postfix, const PostfixService& smtpd,
                             const smtpd::milter::Address& address) {
  const std::string tables = postfix.unexpanded_setting("smtpd_milter_maps", smtpd);
  // Postfix knows this word only as a whole list.
  const bool disabled = base::lower(postfix.setting("smtpd_milters", smtpd)) == "disable";
  return fmt::format("{}{}static:{{ {}{} }}", tables, tables.empty() ? "" : ", ",
                     disabled ? "" : "$smtpd_milters, ", milter_item(postfix, address));
}

bool names_milter(std::string_view item, const smtpd::milter::Address& address) {
  const auto words = list_items(without_braces(item));
  if (words.empty()) return false;
  const std::string place = words.front().substr(words.front().find(':') + 1);
  // Postfix may name a Unix socket by its place under the queue directory.
  return address.path.empty() ? base::Endpoint::parse(place) == address.endpoint
                              : !place.empty() && address.path.ends_with(place);
}

std::string milter_item_in(const Postfix& postfix, const PostfixService& smtpd,
                           const smtpd::milter::Address& address) {
  for (const std::string& item : list_items(usual_milters(postfix, smtpd))) {
    if (names_milter(item, address)) return item;
  }
  return {};
}

std::string milter_option(const Postfix& postfix, const PostfixService& smtpd,
                          std::string_view item, const std::string& option) {
  std::string value = postfix.setting("milter_" + option, smtpd);
  for (const std::string& word : list_items(without_braces(item))) {
    std::string pair(without_braces(word));
    std::erase_if(pair, base::is_blank);
    if (pair.starts_with(option + "=")) value = pair.substr(option.size() + 1);
  }
  return base::lower(value);
}

std::vector<BlindSpot> blind_spots(const Postfix& postfix, const PostfixService& smtpd,
                                   const smtpd::milter::Address& address) {
  std::vector<BlindSpot> spots;
  if (!postfix.setting("smtpd_proxy_filter", smtpd).empty()) {
    spots.push_back(
        {"smtpd_proxy_filter hides each message from the milter, so it applies no rule "
         "about files, and accepted mail earns a sender no credit",
         "If you need those, use content_filter instead, or an inspecting listener."});
  }
  if (base::lower(postfix.setting("receive_override_options", smtpd)).find("no_milters") !=
      std::string::npos) {
    spots.push_back({"receive_override_options has no_milters, so the milter is never asked",
                     "Take that out for the public service."});
  }
  const auto skips_us = [&](const Table::Row& row) {
    const auto items = list_items(row.value);
    return std::none_of(items.begin(), items.end(),
                        [&](const std::string& item) { return names_milter(item, address); });
  };
  for (const std::string& item : list_items(postfix.setting("smtpd_milter_maps", smtpd))) {
    const Table table(item);
    const auto answer = table.fixed_answer();
    const auto rows = answer ? Table::Rows{{.value = *answer}} : table.rows();
    if (rows && std::none_of(rows->begin(), rows->end(), skips_us)) continue;
    spots.push_back({fmt::format("smtpd_milter_maps hides the clients in {} from the milter", item),
                     fmt::format("Add \"{}\" to the rows for clients that it should judge.",
                                 milter_item(postfix, address))});
  }
  return spots;
}

}  // namespace mailmire::admin::setup

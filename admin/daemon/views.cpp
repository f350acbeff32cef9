#include "admin/daemon/views.h"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "admin/cli/table.h"
#include "admin/lists/views.h"
#include "base/time.h"

namespace mailmire::admin::daemon {
namespace {

using nlohmann::json;

// Text without its quotes, or a number. A dash stands for nothing, so that columns can be counted.
std::string shown(const json& object, const char* key) {
  constexpr size_t widest = 200;
  // A process that has run since before an upgrade lacks the newer fields.
  const json value = object.value(key, json(""));
  const std::string text = value.is_string() ? value.get<std::string>() : value.dump();
  return text.empty() ? "-" : text.substr(0, widest);
}

std::string shown_time(const json& object, const char* key) {
  const std::chrono::seconds seconds(object.at(key).get<int64_t>());
  return seconds == 0s ? "0s" : base::format_duration(seconds);
}

std::string shown_verdict(const json& object) {
  const bool acted = object.at("enforced") == true || object.at("verdict") == "pass";
  return (acted ? "" : "would ") + shown(object, "verdict");
}

std::string shown_counts(const json& counts, std::initializer_list<const char*> keys) {
  std::vector<std::string> parts;
  for (const char* key : keys) parts.push_back(shown(counts, key) + " " + key);
  return fmt::to_string(fmt::join(parts, ", "));
}

std::string shown_health(const json& part, const char* flag) {
  return part.at(flag) == true ? "up" : "DOWN: " + shown(part, "problem");
}

std::string status_headline(const json& status) {
  return fmt::format("mailmire {} {}, {} mode, {}, up {}{}", shown(status, "version"),
                     shown(status, "door"), shown(status, "mode"), show_enforcement(status),
                     shown_time(status, "uptime_seconds"),
                     status.at("draining") == true ? ", SHUTTING DOWN" : "");
}

std::string connections_now(const json& status) {
  if (status.at("door") != "proxy") return shown(status.at("connections"), "open");
  return fmt::format(
      "{} of {}: {}", shown(status.at("connections"), "open"),
      shown(status.at("connections"), "limit"),
      shown_counts(status.at("sessions"), {"trapped", "slowed", "relaying", "waiting"}));
}

std::string show_clients(const json& rule) {
  if (rule.at("clients").empty()) return {};
  std::vector<cli::Row> rows{{"CLIENT", "CONNECTIONS", "LAST SEEN", "HELO", "SENDER", "REASONS"}};
  for (const json& client : rule.at("clients")) {
    rows.push_back({shown(client, "client"), shown(client, "connections"),
                    shown(client, "last_seen"), shown(client, "helo"), shown(client, "sender"),
                    shown(client, "reasons")});
  }
  std::string reasons;
  for (const json& one : rule.value("reasons", json::array())) {
    reasons += fmt::format("{}{} in {}", reasons.empty() ? ": " : ", ", shown(one, "reason"),
                           shown(one, "connections"));
  }
  return fmt::format("\n{} ({}){}\n{}", shown(rule, "rule"), shown_verdict(rule), reasons,
                     cli::format_table(rows));
}

}  // namespace

std::string show_enforcement(const json& status) {
  if (status.at("observe") != true) return "enforcing";
  const auto kinds = status.value("enforce", std::vector<std::string>{});  // 0.1.0 names none
  if (kinds.empty()) return "observing only";
  return fmt::format("observing, but enforcing {}", fmt::join(kinds, ", "));
}

std::string show_status(const json& status) {
  std::vector<cli::Row> rows;
  for (const json& address : status.at("listen")) {
    rows.push_back({"Listening", address.get<std::string>()});
  }
  for (const json& backend : status.at("backends")) {
    rows.push_back({"Backend", shown(backend, "address") + " " + shown_health(backend, "up")});
  }
  if (const json milter = status.value("milter", json()); !milter.is_null()) {
    rows.push_back({"Milter", shown(milter, "address") + " " + shown_health(milter, "up")});
  }
  const json& store = status.at("store");
  rows.push_back({"Store", shown(store, "kind") + " " + shown_health(store, "available")});
  if (const json& certificate = status.at("certificate"); !certificate.is_null()) {
    rows.push_back({"Certificate", "expires " + shown(certificate, "expires")});
  }
  for (const json& source : status.value("lists", json::array())) {
    rows.push_back({"List", lists::show_source(source)});
    for (const json& problem : source.at("problems")) {
      rows.push_back({"", "PROBLEM: " + problem.get<std::string>()});
    }
  }
  rows.push_back({"Connections", connections_now(status)});
  rows.push_back(
      {"Verdicts", shown_counts(status.at("verdicts"), {"pass", "slow", "refuse", "trap"})});
  if (status.at("door") == "proxy") {
    rows.push_back({"Since start", fmt::format("{} connections, {} turned away, {} messages",
                                               shown(status.at("connections"), "total"),
                                               shown(status.at("connections"), "refused"),
                                               shown(status, "messages"))});
    rows.push_back({"Time trapped", shown_time(status, "trapped_seconds")});
  }
  return status_headline(status) + "\n\n" + cli::format_table(rows);
}

std::string show_status_briefly(const json& status) {
  std::string health = "Store " + shown_health(status.at("store"), "available");
  for (const json& backend : status.at("backends")) {
    health += "; backend " + shown(backend, "address") + " " + shown_health(backend, "up");
  }
  if (const json milter = status.value("milter", json()); !milter.is_null()) {
    health += "; milter " + shown_health(milter, "up");
  }
  return fmt::format("{}\nConnections {}\n{}\n", status_headline(status), connections_now(status),
                     health);
}

std::string show_sessions(const json& sessions) {
  std::vector<cli::Row> rows{
      {"ID", "CLIENT", "STATE", "STAGE", "RULE", "HELD", "AGE", "VERDICT", "HELO", "SENDER"}};
  for (const json& one : sessions.at("sessions")) {
    // One long name must not push everyone's sender off the screen.
    rows.push_back({shown(one, "id"), shown(one, "client"), shown(one, "state"),
                    shown(one, "stage"), shown(one, "rule"), shown_time(one, "held_seconds"),
                    shown_time(one, "age_seconds"), shown_verdict(one),
                    shown(one, "helo").substr(0, 40), shown(one, "sender")});
  }
  return cli::format_table(rows);
}

std::string show_report(const json& report) {
  std::string text =
      fmt::format("Since {}: {} connections, of which {} passed.\n", shown(report, "since"),
                  shown(report, "connections"), shown(report, "passed"));
  if (report.at("rules").empty()) return text + "No rule was hit.\n";

  const auto total = report.at("connections").get<double>();
  std::vector<cli::Row> rows{{"RULE", "VERDICT", "CONNECTIONS", "SHARE", "MESSAGES", "HELD"}};
  std::string clients;
  bool observed = false;
  for (const json& rule : report.at("rules")) {
    const double share = 100 * rule.at("connections").get<double>() / total;
    rows.push_back({shown(rule, "rule"), shown_verdict(rule), shown(rule, "connections"),
                    fmt::format("{:.1f}%", share), shown(rule, "messages"),
                    shown_time(rule, "held_seconds")});
    clients += show_clients(rule);
    observed = observed || rule.at("enforced") == false;
  }
  text += "\n" + cli::format_table(rows) + clients;
  if (!observed) return text;
  return text +
         "\nThe \"would\" rows were not acted on, and Postfix accepted their MESSAGES. Put any\n"
         "wanted client in lists.allow.clients. To enforce, set \"observe: false\" and run\n"
         "\"mailmire reload\".\n";
}

}  // namespace mailmire::admin::daemon

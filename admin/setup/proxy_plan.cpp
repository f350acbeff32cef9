// `mailmire setup`: each public service of Postfix moves to a private listener on loopback, and
// mailmire takes its addresses. Listeners and private listeners that exist stay as they are, with
// the operator's edits.
#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "admin/setup/import.h"
#include "admin/setup/import_postscreen.h"
#include "admin/setup/listen_addresses.h"
#include "admin/setup/planner.h"
#include "admin/setup/ports.h"
#include "admin/setup/postfix/master_block.h"
#include "admin/setup/postfix/milters.h"
#include "base/error.h"
#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

// A public service, and what takes its place.
struct Move {
  PublicService service;
  std::vector<base::Endpoint> addresses;  // mailmire's listeners
  base::Endpoint backend;
  bool is_new = false;  // the configuration has no listener for it yet
  bool submission = false;
  bool inspected = false;  // before this run
  bool inspects = false;
};

class ProxyPlanner : Planner {
 public:
  ProxyPlanner(const Installation& where, const SetupOptions& wanted)
      : Planner(where, wanted),
        master_text_(read_if_present(postfix.master_file())),
        original_(postfix.services_in(unmark(master_text_, postfix.master_file()).text)) {
    const bool master_marked = is_marked(master_text_);
    if (installation.config_has_listeners() || (master_marked && draft.has("listen"))) {
      plan.kind = master_marked ? Plan::Kind::amendment : Plan::Kind::repair;
      listeners_ = load_settings(installation.config_file, Load::without_tls).smtp.listeners;
    }
    from_old_release_ = !listeners_.empty() && !draft.has("relay");
    inspect_ = options.inspect || base::lower(draft.get("relay")) == "inspect";
  }

  Plan make(bool under_systemd) {
    find_moves();
    set_listeners();
    import_screening();
    import_inspecting();
    const auto milter = set_milter();
    finish_config(Load::everything);
    for (const char* section : {"listen", "relay", "milter", "tls"}) {
      plan.needs_restart = plan.needs_restart || draft.has_changed(section);
    }
    const std::string sockets = socket_section(all_addresses());
    if (under_systemd && !sockets.empty() && any_move(&Move::is_new)) {
      change(installation.socket_drop_in(), no_entry, sockets);
    }
    change_master_file(milter);
    return finish_plan();
  }

 private:
  bool any_move(bool Move::*flag, bool value = true) const {
    return std::any_of(moves_.begin(), moves_.end(),
                       [&](const Move& move) { return move.*flag == value; });
  }

  std::vector<base::Endpoint> all_addresses() const {
    std::vector<base::Endpoint> addresses;
    for (const Move& move : moves_) {
      addresses.insert(addresses.end(), move.addresses.begin(), move.addresses.end());
    }
    return addresses;
  }

  // Those with one of the service's addresses, or else those that overlap one.
  std::vector<smtpd::ListenerSettings> listeners_for(const PostfixService& front) const {
    std::vector<smtpd::ListenerSettings> same;
    std::vector<smtpd::ListenerSettings> overlapping;
    for (const smtpd::ListenerSettings& listener : listeners_) {
      if (listener.address.port != port_of(front)) continue;
      const auto bound = postfix.addresses(front);
      const auto overlaps = [&](const auto& one) { return overlap(one, listener.address); };
      if (std::count(bound.begin(), bound.end(), listener.address) > 0) same.push_back(listener);
      if (std::any_of(bound.begin(), bound.end(), overlaps)) overlapping.push_back(listener);
    }
    return same.empty() ? overlapping : same;
  }

  void find_moves() {
    std::set<uint16_t> ports;
    for (const auto& address : addresses_given_up(master_text_)) ports.insert(address.port);
    if (options.public_port || (ports.empty() && listeners_.empty())) {
      const uint16_t port = options.public_port.value_or(25);
      const auto has_port = [&](const PostfixService& one) { return port_of(one) == port; };
      if (std::none_of(original_.begin(), original_.end(), has_port)) {
        throw no_service_on(postfix, port);
      }
      ports.insert(port);
    }
    for (const PostfixService& front : original_) {
      if (port_of(front) == 0) continue;
      const auto existing = listeners_for(front);
      if (!existing.empty()) {
        add_existing_move(front, existing);
      } else if (ports.contains(port_of(front)) ||
                 (options.submission && is_submission(postfix, front))) {
        add_new_move(front);
      }
    }
    if (all_addresses().empty()) {
      throw base::InputError("Postfix listens on no address of this host that mailmire would take");
    }
    if (options.submission && !any_move(&Move::submission)) {
      throw base::InputError(
          fmt::format("--submission: {} has no service on port 587 or 465", postfix.master_file()));
    }
  }

  void add_existing_move(const PostfixService& front,
                         const std::vector<smtpd::ListenerSettings>& existing) {
    const smtpd::ListenerSettings& first = existing.front();
    const auto backend = first.backend.addresses.front().endpoint();
    if (!backend) {
      throw base::InputError(fmt::format(
          "the backend of {} is not an IP address and port, so setup cannot tell which of "
          "Postfix's services it is; make this change by hand",
          first.address.text()));
    }
    Move move{.service = public_service(postfix, original_, front),
              .backend = *backend,
              .submission = first.role == policy::Role::submission || is_submission(postfix, front),
              .inspected = first.relay == smtpd::Relay::inspect};
    move.inspects = options.inspect || (from_old_release_ ? move.submission : move.inspected);
    for (const auto& listener : existing) move.addresses.push_back(listener.address);
    moves_.push_back(move);
  }

  void add_new_move(const PostfixService& front) {
    const bool submission = is_submission(postfix, front);
    const Move move{.service = public_service(postfix, original_, front),
                    .addresses = join_wildcards(postfix.addresses(front)),
                    .backend = take_private_address(10025),
                    .is_new = true,
                    .submission = submission,
                    .inspects = inspect_ || submission};
    if (options.proxy_from.empty() && is_behind_balancer(move)) {
      throw base::InputError(fmt::format(
          "{}_upstream_proxy_protocol is set for \"{}\", so a load balancer stands before Postfix; "
          "give its addresses with --proxy-from",
          front.command, front.name));
    }
    if (!submission && postfix.is_on("smtpd_tls_wrappermode", move.service.smtpd)) {
      throw base::InputError(fmt::format(
          "smtpd_tls_wrappermode is on for \"{}\", which is no submission service, so setup cannot "
          "move that port; use --milter",
          front.name));
    }
    if (postfix.is_disabled({.name = move.backend.text(), .type = "inet"})) {
      throw base::InputError(fmt::format(
          "master_service_disable would turn off Postfix's private listener; begin it with "
          "\"!{}/inet\"",
          move.backend.text()));
    }
    const auto bound = postfix.addresses(front);
    new_addresses_.insert(new_addresses_.end(), bound.begin(), bound.end());
    refuse_overlap(new_addresses_);
    moves_.push_back(move);
  }

  bool is_behind_balancer(const Move& move) const {
    const PostfixService& front = move.service.front;
    return !postfix.setting(front.command + "_upstream_proxy_protocol", front).empty();
  }

  void set_listeners() {
    draft.set_if_absent("hostname", postfix.setting("myhostname", moves_.front().service.smtpd));
    if (listeners_.empty()) {
      draft.remove("listen");
      draft.set("backend.address", moves_.front().backend.text());
      draft.set("backend.handover", "proxy");
    }
    // The operator's own listeners go on inspecting when the default changes.
    const auto moved = all_addresses();
    for (const smtpd::ListenerSettings& listener : listeners_) {
      if (!from_old_release_ || inspect_) break;
      if (std::count(moved.begin(), moved.end(), listener.address) > 0) continue;
      draft.listener(listener.address)["relay"] = "inspect";
    }
    draft.set("relay", inspect_ ? "inspect" : "transparent");
    for (const Move& move : moves_) {
      for (const base::Endpoint& address : move.addresses) {
        set_listener(draft.listener(address), move);
      }
    }
  }

  void set_listener(YAML::Node listener, const Move& move) const {
    if (options.inspect && !move.inspected) listener.remove("relay");
    if (move.inspects && !inspect_ && (move.is_new || from_old_release_)) {
      listener["relay"] = "inspect";
    }
    if (!options.proxy_from.empty() && (!move.submission || is_behind_balancer(move))) {
      listener["proxy_from"] = options.proxy_from;
    }
    if (!move.is_new) return;
    if (move.submission) {
      listener["role"] = "submission";
      listener["relay"] = "inspect";
    }
    if (postfix.is_on("smtpd_tls_wrappermode", move.service.smtpd)) listener["implicit_tls"] = true;
    if (move.backend.text() != draft.get("backend.address")) {
      listener["backend"]["address"] = move.backend.text();
    }
    if (draft.get("backend.handover") != "proxy") listener["backend"]["handover"] = "proxy";
  }

  // Only once for each service, so that what the operator has since taken out stays out.
  void import_screening() {
    std::vector<PublicService> services;
    for (const Move& move : moves_) {
      services.push_back(move.service);
      if (move.submission || (!move.is_new && !from_old_release_)) continue;
      import_trusted_networks(draft, postfix, move.service);
      const PostfixService& front = move.service.front;
      if (front.command != "postscreen") continue;
      if (move.is_new) {
        import_access_list(draft, postfix, front);
        import_dns_lists(draft, postfix, front);
      }
      import_actions(draft, postfix, front);
    }
    if (from_old_release_ || any_move(&Move::is_new)) import_limits(draft, postfix, services);
  }

  void import_inspecting() {
    std::vector<PostfixService> inspecting;
    std::vector<std::string> obstacles;
    bool starts_inspecting = false;
    for (const Move& move : moves_) {
      if (!move.inspects) continue;
      inspecting.push_back(move.service.smtpd);
      if (move.inspected && !from_old_release_) continue;
      starts_inspecting = true;
      import_for_inspecting(draft, postfix, move.service.smtpd);
      for (std::string& one : obstacles_to_inspecting(postfix, move.service.smtpd)) {
        obstacles.push_back(std::move(one));
      }
    }
    if (inspecting.empty() && any_move(&Move::is_new)) {
      import_tls_for_trap(draft, postfix, moves_.front().service.smtpd);
    }
    // Postfix applies its own again.
    if (inspecting.empty() && from_old_release_ && !draft.is_operators("tls.min_version")) {
      draft.remove("tls.min_version");
    }
    if (!starts_inspecting) return;
    for (std::string& one : import_tls(draft, postfix, inspecting)) {
      obstacles.push_back(std::move(one));
    }
    if (obstacles.empty()) return;
    const std::set<std::string> reasons(obstacles.begin(), obstacles.end());
    throw base::InputError(fmt::format(
        "an inspecting listener would change what wanted mail meets:\n- {}\nNothing has been "
        "changed. {}",
        fmt::join(reasons, "\n- "),
        inspect_
            ? "A transparent relay, which is the default, or --milter has none of these limits."
            : "Leave the submission ports with Postfix, and have Dovecot ask mailmire about "
              "logins."));
  }

  // `mailmire run` hosts the milter only for transparent listeners.
  std::optional<smtpd::milter::Address> set_milter() {
    if (any_move(&Move::inspects, false)) return choose_milter_address(8891);
    if (!draft.is_operators("milter.address")) draft.remove("milter.address");
    return std::nullopt;
  }

  void change_master_file(const std::optional<smtpd::milter::Address>& milter) {
    const auto is_public = [&](std::string_view line) {
      return std::any_of(moves_.begin(), moves_.end(),
                         [&](const Move& move) { return move.service.front.is_declared_by(line); });
    };
    const auto services_with = [&](const std::string& block) {
      return postfix.services_in(mark_up(master_text_, is_public, block));
    };
    std::string block =
        listeners_.empty() ? "" : without_milter_lines(block_of(postfix.master_file()));
    const auto present = services_with(block);
    const auto given_up = addresses_given_up(master_text_);
    for (const Move& move : moves_) {
      if (service_on(present, move.backend.port) == nullptr) {
        block += private_listener_entry(postfix, move.service.smtpd, move.backend);
      }
      plan.private_listeners.push_back(move.backend);
      for (const base::Endpoint& address : move.addresses) {
        if (std::count(given_up.begin(), given_up.end(), address) == 0 &&
            (move.is_new || plan.kind == Plan::Kind::repair)) {
          plan.ports_to_take.push_back(address);
        }
      }
    }
    block = with_addresses_given_up(block, all_addresses());
    const auto services = services_with(block);
    for (const Move& move : moves_) {
      const PostfixService* listener = service_on(services, move.backend.port);
      if (!milter || move.inspects || listener == nullptr) continue;
      block = with_milter(block, *listener, *milter);
    }
    change(postfix.master_file(), is_public, block);
  }

  // It comes last, so that mail that another milter refuses earns its sender no credit.
  std::string with_milter(const std::string& block, const PostfixService& listener,
                          const smtpd::milter::Address& milter) {
    for (const BlindSpot& spot : blind_spots(postfix, listener, milter)) {
      draft.note(spot.problem + ". " + spot.fix);
    }
    if (!milter_item_in(postfix, listener, milter).empty()) return block;
    return with_milter_line(block, listener, milter_maps_with(postfix, listener, milter));
  }

  const std::string master_text_;
  const std::vector<PostfixService> original_;      // as master.cf is without setup's edits
  std::vector<smtpd::ListenerSettings> listeners_;  // those of a site that is set up
  bool from_old_release_ = false;                   // 0.1.0 wrote no `relay`, and always inspected
  bool inspect_ = false;                            // the relay for mail servers
  std::vector<Move> moves_;
  std::vector<base::Endpoint> new_addresses_;
};

}  // namespace

Plan plan_proxy(const Installation& installation, const SetupOptions& options, bool under_systemd) {
  return ProxyPlanner(installation, options).make(under_systemd);
}

}  // namespace mailmire::admin::setup

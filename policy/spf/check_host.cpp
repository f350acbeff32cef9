#include "policy/spf/check_host.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "base/case_folding.h"
#include "base/crypto.h"
#include "base/text.h"
#include "policy/spf/macro.h"
#include "policy/spf/record.h"

namespace mailmire::policy::spf {
namespace {

using DnsOutcome = base::Resolver::Outcome;
using DnsType = base::Resolver::Type;

// RFC 7208, section 4.6.4.
constexpr unsigned max_look_up_terms = 10;
constexpr unsigned max_void_look_ups = 2;

constexpr unsigned ipv4_offset = 96;  // of an IPv4 address in its mapped form

bool is_within(std::string_view name, const std::string& domain) {
  return name == domain || name.ends_with("." + domain);
}

std::string dotted(const base::Address& address) {
  if (address.is_v4()) return address.text();
  const std::string digits =
      base::to_hex(std::string(address.mapped().begin(), address.mapped().end()));
  return fmt::to_string(fmt::join(digits, "."));
}

Evaluation error(Result result, std::string problem) {
  return {.result = result, .problem = std::move(problem)};
}

Evaluation no_answer(const std::string& name) {
  return error(Result::temperror, "the DNS gave no answer for " + name);
}

// One pass over a sender's records. A mechanism gives nothing if it does not match, a pass if it
// does, and otherwise the error that ends the check.
class HostCheck {
 public:
  HostCheck(const Identity& identity, Answers& answers) : identity_(identity), answers_(answers) {
    const std::string& sender = identity.sender;
    const size_t at = sender.rfind('@');
    if (at != sender.npos && at != 0) local_part_ = sender.substr(0, at);
    if (sender.empty()) sender_domain_ = base::ascii_domain(identity.helo).value_or("");
    if (at != sender.npos) sender_domain_ = base::ascii_domain(sender.substr(at + 1)).value_or("");
  }

  Evaluation run() {
    Evaluation evaluation = base::is_host_name(sender_domain_) && is_dns_name(sender_domain_)
                                ? check_domain(sender_domain_)
                                : error(Result::none, "there is no valid domain name to check");
    evaluation.domain = sender_domain_;
    return evaluation;
  }

 private:
  using Match = std::optional<Evaluation>;

  static Match match_if(bool matches, bool anyone = false) {
    return matches ? Match({.result = Result::pass, .matches_anyone = anyone}) : std::nullopt;
  }

  bool is_v4() const { return identity_.client.is_v4(); }

  Evaluation check_domain(const std::string& domain) {
    const Answers::Summary& txt = answers_.find(domain, DnsType::txt);
    if (txt.outcome == DnsOutcome::failed) return no_answer(domain);
    if (txt.texts.empty()) return error(Result::none, domain + " has no SPF record");
    Evaluation evaluation = txt.texts.size() == 1
                                ? check_record(domain, txt.texts[0])
                                : error(Result::permerror, domain + " has several SPF records");
    if (evaluation.record.empty()) {
      evaluation.record_domain = domain;
      evaluation.record = txt.texts[0];
    }
    return evaluation;
  }

  Evaluation check_record(const std::string& domain, std::string_view record) {
    const Terms terms = parse_terms(record);
    if (!terms.problem.empty()) return error(Result::permerror, terms.problem);
    for (const Directive& directive : terms.directives) {
      Match matched = match(directive, domain);
      if (answers_.has_open()) return no_answer(domain);
      if (!matched) continue;
      if (matched->result == Result::pass && directive.qualifier != Result::pass) {
        matched = Evaluation{.result = directive.qualifier};
      }
      if (matched->record.empty()) matched->term = directive.text;
      return std::move(*matched);
    }
    if (terms.redirect.empty()) return {.result = Result::neutral};
    if (Match exceeded = count_look_up_term()) return std::move(*exceeded);
    const std::string target = expand(terms.redirect, domain);
    return answers_.has_open() ? no_answer(domain) : check_referred(target);
  }

  // A domain that another refers to must have a record.
  Evaluation check_referred(const std::string& domain) {
    Evaluation evaluation = check_domain(domain);
    if (evaluation.result == Result::none) evaluation.result = Result::permerror;
    return evaluation;
  }

  Match match(const Directive& directive, const std::string& domain) {
    const Mechanism mechanism = directive.mechanism;
    if (mechanism == Mechanism::all) return match_if(true, true);
    if (mechanism == Mechanism::ip4 || mechanism == Mechanism::ip6) {
      if (is_v4() != (mechanism == Mechanism::ip4)) return std::nullopt;
      return match_prefix(directive, common_bits(directive.network, identity_.client));
    }
    if (Match exceeded = count_look_up_term()) return exceeded;
    const std::string target =
        directive.domain_spec.empty() ? domain : expand(directive.domain_spec, domain);
    if (answers_.has_open()) return std::nullopt;
    if (mechanism == Mechanism::include) return match_include(target);
    if (mechanism == Mechanism::mx) return match_mx(directive, target);
    if (mechanism == Mechanism::ptr) return match_ptr(target);
    const bool exists = mechanism == Mechanism::exists;
    const Answers::Summary& found = exists ? answers_.find(target, DnsType::a) : addresses(target);
    if (found.outcome != DnsOutcome::found) return not_found(found, target);
    return exists ? match_if(true) : match_prefix(directive, found.common_bits);
  }

  Match match_prefix(const Directive& directive, unsigned shared_bits) const {
    constexpr unsigned shortest_real_network = 8;
    const unsigned length = is_v4() ? directive.ip4_length : directive.ip6_length;
    return match_if(shared_bits >= length + (is_v4() ? ipv4_offset : 0),
                    length < shortest_real_network);
  }

  Match match_include(const std::string& target) {
    Evaluation included = check_referred(target);
    const Result result = included.result;
    if (result == Result::fail || result == Result::softfail || result == Result::neutral) {
      return std::nullopt;
    }
    return included;
  }

  Match match_mx(const Directive& directive, const std::string& target) {
    const Answers::Summary& exchanges = answers_.find(target, DnsType::mx);
    if (exchanges.outcome != DnsOutcome::found) return not_found(exchanges, target);
    if (exchanges.texts.size() > max_names_per_term) {
      return error(Result::permerror,
                   fmt::format("{} has more than {} MX records", target, max_names_per_term));
    }
    // All are asked at once. One that gets no answer matters only if no other matches.
    Match failure;
    for (const std::string& host : exchanges.texts) {
      const Answers::Summary& found = addresses(host);
      if (found.outcome == DnsOutcome::failed) failure = no_answer(host);
      if (found.outcome != DnsOutcome::found) continue;
      if (Match matched = match_prefix(directive, found.common_bits)) return matched;
    }
    return failure;
  }

  Match match_ptr(const std::string& target) {
    if (reverse_names().outcome == DnsOutcome::absent) return count_void_look_up();
    const std::vector<std::string> names = confirmed_names();
    return match_if(std::any_of(names.begin(), names.end(),
                                [&](const std::string& name) { return is_within(name, target); }));
  }

  Match not_found(const Answers::Summary& answer, const std::string& name) {
    return answer.outcome == DnsOutcome::failed ? no_answer(name) : count_void_look_up();
  }

  Match count_look_up_term() {
    if (++look_up_terms_ <= max_look_up_terms) return std::nullopt;
    return error(Result::permerror,
                 fmt::format("more than {} terms need a DNS look-up", max_look_up_terms));
  }

  Match count_void_look_up() {
    if (++void_look_ups_ <= max_void_look_ups) return std::nullopt;
    return error(Result::permerror,
                 fmt::format("more than {} look-ups found nothing", max_void_look_ups));
  }

  const Answers::Summary& addresses(const std::string& name) {
    return answers_.find(name, is_v4() ? DnsType::a : DnsType::aaaa);
  }

  const Answers::Summary& reverse_names() {
    return answers_.find(
        base::reversed_name(identity_.client, is_v4() ? "in-addr.arpa" : "ip6.arpa"), DnsType::ptr);
  }

  // The client's PTR names that resolve back to it.
  std::vector<std::string> confirmed_names() {
    std::vector<std::string> names = reverse_names().texts;
    names.resize(std::min(names.size(), max_names_per_term));
    std::erase_if(names, [this](const auto& name) { return addresses(name).common_bits != 128; });
    return names;
  }

  std::string best_confirmed_name(const std::string& domain) {
    const std::vector<std::string> names = confirmed_names();
    const auto rank = [&](const std::string& name) {
      return name == domain ? 0 : is_within(name, domain) ? 1 : 2;
    };
    return names.empty()
               ? "unknown"
               : *std::min_element(names.begin(), names.end(),
                                   [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
  }

  std::string macro_value(char letter, const std::string& domain) {
    switch (letter) {
      case 's':
        return local_part_ + "@" + sender_domain_;
      case 'l':
        return local_part_;
      case 'o':
        return sender_domain_;
      case 'i':
        return dotted(identity_.client);
      case 'p':
        return best_confirmed_name(domain);
      case 'v':
        return is_v4() ? "in-addr" : "ip6";
      case 'h':
        return identity_.helo;
      default:
        return domain;
    }
  }

  std::string expand(std::string_view spec, const std::string& domain) {
    return base::lower(
        expand_domain(spec, [&](char letter) { return macro_value(letter, domain); }));
  }

  const Identity& identity_;
  Answers& answers_;
  std::string local_part_ = "postmaster";
  std::string sender_domain_;
  unsigned look_up_terms_ = 0;
  unsigned void_look_ups_ = 0;
};

}  // namespace

Evaluation check_host(const Identity& identity, Answers& answers) {
  return HostCheck(identity, answers).run();
}

}  // namespace mailmire::policy::spf

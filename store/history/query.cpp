#include "store/history/query.h"

#include <fmt/core.h>

#include "base/case_folding.h"
#include "base/error.h"
#include "base/text.h"

namespace mailmire::store::history {
namespace {

// "mx.example.org", "example.org" and "org".
void take_domains(std::string_view name, const TakeTerm& take) {
  while (!name.empty()) {
    take(name);
    const size_t dot = name.find('.');
    name.remove_prefix(dot == std::string_view::npos ? name.size() : dot + 1);
  }
}

void take_mailbox(std::string_view mailbox, const TakeTerm& take) {
  const std::string term = as_term(mailbox);
  take(term);
  const size_t at = term.rfind('@');
  if (at == std::string::npos) return;
  take_domains(std::string_view(term).substr(at + 1), take);
  // A mailing list sends as "news+1234@example.org", and is asked after as "news@example.org".
  if (const size_t plus = term.find('+'); plus < at) take(term.substr(0, plus) + term.substr(at));
}

bool remove_label(std::string_view& text, std::string_view label) {
  if (!base::starts_ignoring_case(text, label)) return false;
  text = base::trim(text.substr(label.size()));
  return true;
}

bool resembles_network(std::string_view text) {
  const std::string_view address = text.substr(0, text.find('/'));
  if (address.size() < text.size() && base::Address::parse(address)) return true;
  return text.find('.') != std::string_view::npos &&
         text.find_first_not_of("0123456789./") == std::string_view::npos;
}

}  // namespace

std::string as_term(std::string_view text) {
  if (text.ends_with('.')) text.remove_suffix(1);
  if (base::is_ascii(text)) return base::lower(text);
  const size_t domain_start = text.rfind('@') + 1;  // 0 for a host name
  const std::string_view domain = text.substr(domain_start);
  return base::fold_case(text.substr(0, domain_start)) +
         base::ascii_domain(domain).value_or(base::fold_case(domain));
}

Query Query::parse(std::string_view text) {
  if (text.size() > Record::max_text_bytes) {
    throw base::InputError(fmt::format("a search has at most {} bytes", Record::max_text_bytes));
  }
  Query query;
  text = base::trim(text);
  query.senders_only = remove_label(text, "sender:");
  if (!remove_label(text, "ip:")) remove_label(text, "account:");
  // As pasted from a log or a header.
  if (text.size() > 2 && ((text.starts_with('<') && text.ends_with('>')) ||
                          (text.starts_with('[') && text.ends_with(']')))) {
    text = text.substr(1, text.size() - 2);
  }
  query.network = base::Network::parse(text);
  if (query.network) return query;
  if (resembles_network(text)) {
    throw base::InputError(
        fmt::format("\"{}\" is not an IP address or a network; write it like 192.0.2.7 or "
                    "192.0.2.0/24",
                    base::printable(text)));
  }
  if (text.size() > 1 && (text.starts_with('@') || text.starts_with('.'))) text.remove_prefix(1);
  query.term = as_term(base::printable(text));
  if (query.term.empty()) query.term = text;  // a lone dot must not match everything
  return query;
}

bool Query::matches(const Record& record) const {
  if (network && !network->contains(record.client)) return false;
  bool found = term.empty();
  const TakeTerm compare = [&](std::string_view other) { found = found || other == term; };
  if (!found) for_each_sender_term(record, compare);
  if (!found && !senders_only) for_each_other_term(record, compare);
  return found;
}

void for_each_sender_term(const Record& record, const TakeTerm& take) {
  for (const std::string& sender : record.senders) take_mailbox(sender, take);
}

void for_each_other_term(const Record& record, const TakeTerm& take) {
  for (const std::string& recipient : record.recipients) take_mailbox(recipient, take);
  take_domains(as_term(record.name), take);
  if (record.helo != record.name) take_domains(as_term(record.helo), take);
  for (const std::string& id : record.queue_ids) take(as_term(id));
}

}  // namespace mailmire::store::history

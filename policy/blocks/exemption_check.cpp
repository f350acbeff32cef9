#include "policy/blocks/exemption_check.h"

#include <algorithm>
#include <functional>

#include "base/text.h"
#include "policy/blocks/block_check.h"
#include "policy/blocks/keys.h"
#include "store/store.h"

namespace mailmire::policy::blocks {
namespace {

// Narrowest first.
std::vector<Subject> networks_around(const base::Address& client, const store::Entries& index) {
  std::vector<unsigned> lengths;
  for (const auto& [field, value] : index) {
    if (!field.starts_with(client.is_v4() ? "4/" : "6/")) continue;
    const auto length = base::parse_number<unsigned>(std::string_view(field).substr(2));
    if (length && *length < base::Network::of_client(client).length()) lengths.push_back(*length);
  }
  std::sort(lengths.begin(), lengths.end(), std::greater<>());
  std::vector<Subject> networks;
  networks.reserve(lengths.size());
  for (const unsigned length : lengths) {
    networks.push_back(Subject::of(base::Network(client, length)));
  }
  return networks;
}

bool lists_senders(const store::Entries& index) {
  return std::any_of(index.begin(), index.end(),
                     [](const auto& entry) { return entry.first == "sender"; });
}

}  // namespace

// The reads for one question.
class ExemptionCheck::Reads {
 public:
  Reads(const Query& query, const store::Entries& index, store::Batch& batch) {
    const Facts& facts = query.facts;
    const auto add = [&](std::vector<Read>& reads, const Subject& subject) {
      Read& read = reads.emplace_back(Read{subject, batch.get(subject.key(keys::exemption))});
      read.on_mail.emplace(batch, subject, Scope::send);
      if (subject.network()) read.on_logins.emplace(batch, subject, Scope::auth);
    };
    if (const auto client = address_of(facts)) {
      // The client's own blocks are for BlockCheck and LoginCheck to read.
      const Subject subject = Subject::of(*client);
      clients_.push_back({subject, batch.get(subject.key(keys::exemption))});
      for (const Subject& network : networks_around(*client, index)) add(clients_, network);
    }
    if (query.has_sender() && lists_senders(index)) {
      for (const Subject& sender : Subject::covering_sender(facts.sender)) add(senders_, sender);
    }
  }

  void inform(Query& query, const store::Results& results) const {
    query.found.exempt_as = narrowest_exempt(clients_, results);
    query.network_block = find_block(clients_, &Read::on_mail, results);
    query.network_login_block = find_block(clients_, &Read::on_logins, results);
    query.sender_block = find_block(senders_, &Read::on_mail, results);
    std::string sender = narrowest_exempt(senders_, results);
    if (!sender.empty()) query.found.allowed_sender = std::move(sender);
  }

 private:
  struct Read {
    Subject subject;
    store::Slot exemption;
    std::optional<BlockQuery> on_mail;
    std::optional<BlockQuery> on_logins;
  };

  static std::string narrowest_exempt(const std::vector<Read>& reads,
                                      const store::Results& results) {
    for (const Read& read : reads) {
      if (results[read.exemption].value) return std::string(read.subject.name());
    }
    return {};
  }

  // The sternest block that is no wider than the narrowest exemption.
  static std::optional<Block> find_block(const std::vector<Read>& reads,
                                         std::optional<BlockQuery> Read::*query,
                                         const store::Results& results) {
    std::optional<Block> block;
    for (const Read& read : reads) {
      auto found = read.*query ? (read.*query)->find(results) : std::nullopt;
      if (found && (!block || found->scope > block->scope)) block = std::move(found);
      if (results[read.exemption].value) break;
    }
    return block;
  }

  std::vector<Read> clients_;
  std::vector<Read> senders_;
};

Evaluate ExemptionCheck::prepare(const Query& query, store::Batch& batch) const {
  const Stage stage = query.stage;
  if (stage == Stage::message || stage == Stage::download) return {};
  if (stage == Stage::connect && query.allowed_client) return {};  // no block turns it away here
  const bool can_use_findings = query.facts.findings && !at_every_stage_;
  if ((stage == Stage::helo || stage == Stage::rcpt) && can_use_findings) return {};

  // Nearly always the index is as it was last time, so one round trip is enough.
  const Index known = known_index();
  const store::Slot index = batch.optional(batch.map_all(std::string(keys::wide_subjects)));
  return [this, known, index, reads = Reads(query, *known, batch)](
             Query& asked, const store::Results& results, const Decide& decide) {
    const bool answered = results.available && results[index].available;
    if (!answered || results[index].entries == *known) {
      reads.inform(asked, results);
      return decide({});
    }
    store::Batch again(asked.now);
    const Reads fresh(asked, *remember_index(results[index].entries), again);
    if (again.empty()) return decide({});
    store_.submit(std::move(again), [fresh, &asked, decide](const store::Results& later) {
      fresh.inform(asked, later);
      decide({});
    });
  };
}

ExemptionCheck::Index ExemptionCheck::known_index() const {
  const std::lock_guard lock(mutex_);
  return index_;
}

ExemptionCheck::Index ExemptionCheck::remember_index(const store::Entries& stored) const {
  const std::lock_guard lock(mutex_);
  return index_ = std::make_shared<store::Entries>(stored);
}

}  // namespace mailmire::policy::blocks

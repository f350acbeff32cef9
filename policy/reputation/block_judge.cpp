#include "policy/reputation/block_judge.h"

#include <array>

#include "policy/reputation/keys.h"

namespace mailmire::policy::reputation {
namespace {

Verdict stop_mail(const Case& question, const Block& block) {
  Verdict verdict = refusal_for(block, "450 4.7.1 Sending is suspended, try again later");
  if (block.scope == Scope::all && !block.subject.is_account() && !question.allowed_client) {
    verdict.action = Action::trap;
    verdict.reply.clear();
  }
  return verdict;
}

}  // namespace

Ruling BlockJudge::consider(const Case& question, store::Batch& batch) const {
  const Facts& facts = question.facts;
  std::optional<BlockQuery> of_address;
  std::optional<BlockQuery> of_account;
  if (question.stage == Stage::connect && !question.allowed_client) {
    of_address.emplace(batch, Subject::of(facts.client), Scope::all);
  } else if (question.stage == Stage::mail || question.stage == Stage::post) {
    if (address_of(facts)) of_address.emplace(batch, Subject::of(facts.client), Scope::send);
    // Not the sender, which anyone can claim to be.
    if (facts.authenticated && !facts.account.empty()) {
      of_account.emplace(batch, Subject::of_account(facts.account), Scope::all);
    }
  } else {
    return {};
  }
  return [of_address = std::move(of_address), of_account = std::move(of_account)](
             Case& heard, const store::Results& results, const Decide& decide) {
    auto block = of_address ? of_address->find(results) : std::nullopt;
    if (!block && of_account) block = of_account->find(results);
    decide(block ? stop_mail(heard, *block) : Verdict{});
  };
}

Ruling ExemptionJudge::consider(const Case& question, store::Batch& batch) const {
  if (question.allowed_client || question.stage < Stage::helo) return {};
  const store::Slot slot = batch.get(Subject::of(question.facts.client).key(keys::exemption));
  return [slot](Case& heard, const store::Results& results, const Decide& decide) {
    if (results[slot].value) heard.trusted_as_allowed = true;
    if (!results.available) heard.trust_unknown = true;
    decide({});
  };
}

std::optional<base::Address> address_of(const Facts& facts) {
  if (facts.client == base::Address{}) return std::nullopt;
  return facts.client;
}

Verdict refusal_for(const Block& block, std::string reply) {
  constexpr std::array rules{"block.auth", "block.send", "block.all"};
  Verdict verdict = Verdict::refuse(rules.at(static_cast<size_t>(block.scope)), std::move(reply));
  verdict.reason = block.reason;
  verdict.retry_after = block.ttl.value_or(0ms);
  return verdict;
}

}  // namespace mailmire::policy::reputation

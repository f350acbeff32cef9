#include "policy/reputation/screen_judge.h"

#include <fmt/core.h>

#include <algorithm>

#include "policy/reputation/greylist.h"
#include "policy/reputation/keys.h"
#include "policy/reputation/score.h"
#include "policy/settings.h"

namespace mailmire::policy::reputation {
namespace {

// What a client has just done counts, even if its report has not reached the store.
void assume_latest_offence(const Case& question, Record& record) {
  const bool talked = question.stage == Stage::greeting && question.facts.talked_early;
  if (!talked && !question.spamtrap) return;
  const Piece latest = talked
                           ? Piece{Offence::early_talk, {}, question.now}
                           : Piece{Offence::spamtrap, id_of(question.facts.sender), question.now};
  const auto is_latest = [&](const Piece& piece) {
    return piece.offence == latest.offence &&
           (talked ? question.now - piece.at < 1s : piece.id == latest.id);
  };
  if (std::none_of(record.pieces.begin(), record.pieces.end(), is_latest)) {
    record.pieces.push_back(latest);
  }
}

// "score 7.5: early_talk, list.example"
std::string describe_score(const Score& score, const Record& record,
                           const DnsLookups::Listed& listed) {
  std::string names;
  const auto add = [&](std::string_view name) { names.append(names.empty() ? "" : ", ") += name; };
  for (const OffenceTraits& kind : offences()) {
    const auto is_of_kind = [&](const Piece& piece) { return piece.offence == kind.offence; };
    if (std::any_of(record.pieces.begin(), record.pieces.end(), is_of_kind)) add(kind.name);
  }
  for (const DnsList* list : listed) add(list->name);
  return fmt::format("score {:.1f}: {}", score.total(), names);
}

Verdict spare_from_spamtrap() {
  return Verdict::refuse("traps", "450 4.2.1 Mailbox temporarily unavailable");
}

}  // namespace

// What the store has on the client.
struct ScreenJudge::File {
  Record record;
  int64_t accepted = 0;
  std::optional<GreylistQuery> greylist;
  base::Duration greet_wait{};  // that it has yet to sit through
};

ScreenJudge::ScreenJudge(const policy::Settings& settings, store::Store& store,
                         DnsLookups::Resolve resolve)
    : settings_(settings),
      screen_(settings.reputation.screen),
      store_(store),
      witness_(store, screen_),
      dns_(std::make_shared<DnsLookups>(screen_, std::move(resolve))) {}

void ScreenJudge::learn(const Event& event, base::Time now) const {
  if (event.ip && !settings_.lists.allow_clients.contains(*event.ip)) witness_.learn(event, now);
}

// A known client's ordinary session reads the store once here, at connect.
bool ScreenJudge::has_say(const Case& question) const {
  const Facts& facts = question.facts;
  if (facts.role != Role::mx || question.allowed_client) return false;
  if (question.stage == Stage::connect || question.stage == Stage::greeting) return true;
  if (question.stage != Stage::mail && question.stage != Stage::rcpt) return false;
  if (question.spamtrap) return true;
  if (facts.authenticated || question.allowed_name) return false;
  const bool always =
      question.stage == Stage::mail ? !screen_.dns_lists.empty() : screen_.greylist.enabled;
  return always || witness_.is_watching(facts.client, question.now);
}

Ruling ScreenJudge::consider(const Case& question, store::Batch& batch) const {
  if (!has_say(question)) return {};
  const Subject subject = Subject::of(question.facts.client);
  const store::Slot exemption = batch.get(subject.key(keys::exemption));
  const store::Slot record = batch.map_all(subject.key(keys::evidence));
  const store::Slot accepted = batch.count(subject.key(keys::accepted), screen_.standing.window);
  std::optional<GreylistQuery> greylist;
  if (question.stage == Stage::rcpt && screen_.greylist.enabled) {
    greylist.emplace(batch, question.facts);
  }
  return [=, this](Case& heard, const store::Results& results, const Decide& decide) {
    if (results[exemption].value || heard.allowed_name || heard.facts.authenticated) {
      return decide(heard.spamtrap ? spare_from_spamtrap() : Verdict{});
    }
    File file{Record::parse(results[record].entries), results[accepted].count, greylist};
    if (!results.available) {
      file.greylist.reset();  // the first attempt may be on record where we cannot see it
      if (witness_.had_full_standing(heard.facts.client, heard.now)) {
        file.accepted = static_cast<int64_t>(screen_.standing.messages);
      }
    }
    rule(heard, std::move(file), results, decide);
  };
}

void ScreenJudge::rule(const Case& question, File file, const store::Results& results,
                       const Decide& decide) const {
  const base::Time now = question.now;
  assume_latest_offence(question, file.record);
  if (question.stage == Stage::connect && screen_.greet_wait > 0ms) {
    const auto& passed = file.record.passed;
    const bool remembered = passed && now < *passed + screen_.remember;
    if (remembered && now > *passed + screen_.remember / 2) recorder(question).note_pass();
    const bool waits = !remembered && !question.trusted_to_skip_waits;
    if (waits) file.greet_wait = screen_.greet_wait;

    // The DNS is asked meanwhile, and heard after the wait or, if there is none, at MAIL.
    const Action so_far =
        action_for(screen_, score_of(screen_, file.record, file.accepted, {}, now));
    if (waits ? so_far != Action::trap : so_far == Action::pass) {
      dns_->look_up(question.facts.client, now);
      return decide({.delay = file.greet_wait});
    }
  }
  dns_->look_up(
      question.facts.client, now,
      [this, &question, &results, file = std::move(file), decide](
          const DnsLookups::Listed& listed) { decide(weigh_up(question, file, results, listed)); });
}

Verdict ScreenJudge::weigh_up(const Case& question, const File& file, const store::Results& results,
                              const DnsLookups::Listed& listed) const {
  const Facts& facts = question.facts;
  if (!listed.empty() || !file.record.listings.empty()) {
    recorder(question).note_listings(file.record, listed);
  }
  const Score score = score_of(screen_, file.record, file.accepted, listed, question.now);
  Verdict verdict{.action = action_for(screen_, score)};

  if (question.spamtrap) {
    const bool stranger = file.accepted == 0 && score.listings >= 0;
    return stranger || verdict.action == Action::trap ? Verdict::trap("traps")
                                                      : spare_from_spamtrap();
  }
  if (question.stage < Stage::helo && verdict.action != Action::pass &&
      may_give_allowed_name(facts.client)) {
    witness_.watch(facts.client, question.now);
    verdict.action = Action::pass;
  }
  if (verdict.action != Action::pass) {
    verdict.rule = "score";
    verdict.reason = describe_score(score, file.record, listed);
  }
  if (verdict.action == Action::trap) return verdict;

  const bool sat_through = !facts.talked_early && !facts.skipped_wait && !settings_.observe;
  if (question.stage == Stage::greeting && sat_through) recorder(question).note_pass();
  if (file.greylist && score.total() >= screen_.greylist.score && !question.trusted_to_skip_waits) {
    const auto left = file.greylist->attempt(store_, screen_.greylist, results, question.now);
    if (left > 0ms) {
      Verdict deferral = Verdict::refuse("greylist", "450 4.7.1 Try again later");
      deferral.reason = describe_score(score, file.record, listed);
      deferral.retry_after = left;
      return deferral;
    }
  }
  verdict.delay = file.greet_wait;
  return verdict;
}

// If so, it is not judged until it has said who it is.
bool ScreenJudge::may_give_allowed_name(const base::Address& client) const {
  return settings_.lists.allow_helo.binds(client) || settings_.lists.allow_senders.binds(client);
}

Recorder ScreenJudge::recorder(const Case& question) const {
  return {store_, screen_, Subject::of(question.facts.client), question.now};
}

}  // namespace mailmire::policy::reputation

#include "store/redis/client.h"

#include <fmt/core.h>

#include <algorithm>

#include "store/redis/plain_read.h"

namespace mailmire::store::redis {
namespace {

// Few enough that the batches behind them, ours or another node's, still meet their deadlines.
constexpr size_t writes_per_round = 100;
constexpr unsigned redirects_per_command = 16;
constexpr base::Duration pause_per_retry = 20ms;

// Such a batch is never carried out in steps: others must not see it half done.
bool must_be_atomic(const Batch& batch) {
  return batch.is_strict() &&
         std::any_of(batch.operations().begin(), batch.operations().end(),
                     [](const Operation& operation) { return operation.guards; });
}

}  // namespace

Client::Client(base::Loop& loop, const Settings& settings, Condition& condition, Topology& topology,
               OnApplied on_applied)
    : loop_(loop),
      settings_(settings),
      condition_(condition),
      topology_(topology),
      on_applied_(std::move(on_applied)),
      fallback_(settings.max_waiting),
      resume_(loop, [this] { resume_moving_slots(); }),
      idle_check_(loop, [this] {
        if (on_idle_ && calls_.empty()) std::exchange(on_idle_, {})();
      }) {}

void Client::close() {
  while (!calls_.empty()) give_up(take(calls_.begin()->first));
  if (fallback_.waiting() > 0) report_dropped_writes(fallback_.waiting());
}

bool Client::may_send(const Write& write) const {
  // Strict batches are few, since their callers wait. But one of them may have thousands of parts.
  if (!write.batch.is_strict() && calls_.size() >= settings_.max_waiting) return false;
  if (topology_.is_starting()) return true;
  // After a fail-over the new master is fit at once, but writes must not overtake older ones.
  if (!write.batch.is_strict() && fallback_.waits_for(write.slot) && write.batch.writes()) {
    return false;
  }
  const Shard* shard = topology_.owner(write.slot);
  return shard != nullptr && shard->accepts(write.batch);
}

void Client::submit(HashSlot slot, Batch batch, Store::Done done) {
  const uint64_t number = next_number_++;
  Call made{{number, base::steady_time(), slot, std::move(batch)}, std::move(done)};
  made.trace = trace_;
  if (!may_send(made.write)) return give_up(std::move(made));
  Call& call = calls_.emplace(number, std::move(made)).first->second;
  call.deadline = std::make_unique<base::Timer>(loop_, [this, &call] { on_deadline(call); });
  const bool can_wait = call.trace || call.write.batch.is_strict();
  call.deadline->start(can_wait ? long_deadline(settings_) : settings_.deadline);
  start(call);
}

void Client::trace(const base::Task& work, base::Task then) {
  const auto at_end = [&loop = loop_, then = std::move(then)](void* /*client*/) {
    loop.post(then);
  };
  const auto outer = std::exchange(trace_, std::shared_ptr<void>(this, at_end));
  work();
  trace_ = outer;
}

void Client::start(Call& call) {
  if (topology_.is_starting()) return;
  const auto moving = moving_slots_.find(call.write.slot);
  if (moving == moving_slots_.end()) return dispatch(call);
  moving->second.insert(call.write.number);
  resume_.start(0ms);
}

void Client::dispatch(Call& call) {
  const Write& write = call.write;
  call.shard = call.ask ? topology_.follow(*call.ask, write.slot) : topology_.owner(write.slot);
  if (call.shard == nullptr || !call.shard->is_reachable()) return give_up(take(write.number));
  if (call.shard->link().is_ready()) send(call);
}

void Client::send(Call& call) {
  const Write& write = call.write;
  const uint64_t number = write.number;
  // Nobody wants a late read. A strict batch that was told it failed must not happen after all.
  if (call.answered && (write.batch.is_strict() || !write.batch.writes())) {
    return give_up(take(number));
  }
  Link& link = call.shard->link();
  if (call.ask) link.send({"ASKING"}, [](Reply /*reply*/) {});
  if (call.steps) return send_step(call);
  if (is_plain_read(write.batch)) {
    return read_plainly(
        link, {settings_.cluster}, write.batch,
        [this, number](Results got) { on_results(number, std::move(got)); },
        [this, number](Reply error) { on_error(number, error); });
  }
  const Script script{link.script_hash(), settings_};
  link.send(script.call(write.batch, base::steady_time() - write.submitted),
            [this, &write](Reply reply) {
              if (reply.is_error()) return on_error(write.number, reply);
              on_results(write.number, read_results(write.batch, reply));
            });
}

void Client::send_step(Call& call) {
  const Batch& whole = call.write.batch;
  Batch step(whole.now());
  if (whole.is_strict()) step.strict();
  step.add(whole.operations().at(call.steps->cells.size()));
  Link& link = call.shard->link();
  const Script script{link.script_hash(), settings_};
  link.send(script.call(step, base::steady_time() - call.write.submitted),
            [this, &call, step](Reply reply) {
              if (reply.is_error()) return on_error(call.write.number, reply);
              on_step(call, read_results(step, reply)[0]);
            });
}

void Client::on_step(Call& call, Cell cell) {
  const std::vector<Operation>& operations = call.write.batch.operations();
  std::vector<Cell>& cells = call.steps->cells;
  cells.push_back(std::move(cell));
  FailedGuards guards;
  for (size_t i = 0; i < cells.size(); ++i) {
    if (!guards.skip(operations[i])) guards.note(operations[i], cells[i]);
  }
  while (cells.size() < operations.size() && guards.skip(operations[cells.size()])) {
    cells.emplace_back();
  }
  if (cells.size() == operations.size()) {
    return on_results(call.write.number, std::move(*call.steps));
  }
  call.ask.reset();
  call.redirects = 0;
  dispatch(call);
}

void Client::on_results(uint64_t number, Results results) {
  const Call call = take(number);
  if (on_applied_) on_applied_(call.write, results);
  if (!call.answered) {
    call.shard->note_answer();
    fallback_.learn(call.write, results);
    answer(call, std::move(results));
  }
  notice_idle();
}

void Client::on_error(uint64_t number, Reply error) {
  Shard& shard = *calls_.at(number).shard;
  const auto redirect = read_redirect(error.text(), shard.host());
  if (redirect && settings_.cluster) return on_redirect(calls_.at(number), *redirect);
  Call call = take(number);
  if (error.fault() == Fault::other && !redirect && !error.text().starts_with("CROSSSLOT")) {
    // Only this batch is at fault, and it would fail again.
    condition_.fail(Fault::other, std::string(error.text()));
    answer_locally(call);
    return notice_idle();
  }
  shard.note_refusal(error);
  give_up(std::move(call));
}

void Client::on_redirect(Call& call, const Redirect& redirect) {
  using Kind = Redirect::Kind;
  const HashSlot slot = call.write.slot;
  if (++call.redirects > redirects_per_command) {
    condition_.fail(
        Fault::other,
        fmt::format(
            "the cluster's nodes keep passing slot {} to each other; run redis-cli --cluster check",
            slot));
    return give_up(take(call.write.number));
  }
  call.shard = nullptr;
  call.ask.reset();
  if (redirect.kind == Kind::moved) {
    topology_.follow(redirect, slot);
  } else if (!call.steps && !must_be_atomic(call.write.batch)) {
    call.steps.emplace();
    call.redirects = 0;
  } else if (redirect.kind == Kind::ask) {
    call.ask = redirect;
  }
  if (call.redirects > 1) call.not_before = base::steady_time() + call.redirects * pause_per_retry;
  if (const auto [moving, is_new] = moving_slots_.try_emplace(slot); is_new) {
    for (const auto& [number, other] : calls_) {
      if (other.write.slot == slot) moving->second.insert(number);
    }
  }
  resume_.start(0ms);
}

void Client::resume_moving_slots() {
  std::erase_if(moving_slots_, [](const auto& entry) { return entry.second.empty(); });
  std::vector<uint64_t> due;
  for (const auto& [slot, numbers] : moving_slots_) {
    const Call& first = calls_.at(*numbers.begin());
    if (first.shard != nullptr) continue;
    if (base::steady_time() >= first.not_before) {
      due.push_back(first.write.number);
    } else {
      resume_.start(pause_per_retry);
    }
  }
  for (const uint64_t number : due) dispatch(calls_.at(number));
}

// The call stays under way, since Redis may yet carry it out.
void Client::on_deadline(Call& call) {
  missed_deadlines.add();
  // A moving slot is slow through no fault of the shard's.
  if (call.shard != nullptr && !moving_slots_.contains(call.write.slot)) {
    call.shard->note_missed_deadline(call.write.batch.is_strict());
  }
  answer_locally(call);
}

Client::Call Client::take(uint64_t number) {
  Call call = std::move(calls_.extract(number).mapped());
  call.deadline.reset();
  if (const auto moving = moving_slots_.find(call.write.slot); moving != moving_slots_.end()) {
    moving->second.erase(number);
    resume_.start(0ms);
  }
  return call;
}

void Client::answer(const Call& call, Results results) {
  if (!call.done) return;
  const auto outer = std::exchange(trace_, call.trace);
  call.done(std::move(results));
  trace_ = outer;
}

void Client::answer_locally(Call& call) {
  if (std::exchange(call.answered, true)) return;
  const Batch& batch = call.write.batch;
  answer(call, batch.is_strict() ? no_results(batch) : fallback_.answer(batch));
}

void Client::give_up(Call call) {
  const Batch& batch = call.write.batch;
  // Before the callback runs, so that the writes which it submits wait behind this one.
  if (batch.writes() && !batch.is_strict()) fallback_.keep(call.write);
  answer_locally(call);
  notice_idle();
}

std::vector<uint64_t> Client::calls_for(const Shard* shard) const {
  std::vector<uint64_t> numbers;
  for (const auto& [number, call] : calls_) {
    if (call.shard == shard) numbers.push_back(number);
  }
  return numbers;
}

void Client::on_started() {
  for (const uint64_t number : calls_for(nullptr)) dispatch(calls_.at(number));
}

void Client::on_ready(Shard& shard) {
  for (const uint64_t number : calls_for(&shard)) send(calls_.at(number));
}

void Client::on_lost(Shard& shard) {
  for (const uint64_t number : calls_for(&shard)) give_up(take(number));
}

bool Client::catch_up(Shard& shard) {
  std::vector<Write> writes = fallback_.take_oldest(
      writes_per_round, [&](HashSlot slot) { return topology_.owner(slot) == &shard; });
  for (Write& write : writes) {
    const uint64_t number = write.number;
    start(calls_.emplace(number, Call{.write = std::move(write), .answered = true}).first->second);
  }
  return writes.size() == writes_per_round;
}

void Client::drain(base::Task idle) {
  on_idle_ = std::move(idle);
  notice_idle();
}

// By way of the loop, since the caller may be about to submit the next part of a batch.
void Client::notice_idle() {
  if (on_idle_ && calls_.empty()) idle_check_.start(0ms);
}

}  // namespace mailmire::store::redis

#include "smtpd/census.h"

#include <array>
#include <cstring>

namespace mailmire::smtpd {
namespace {

// An IPv6 client's /64, or an IPv4 address in the reserved prefix 0:ffff::/32.
uint64_t client_key(const base::Address& client) {
  uint64_t key = 0;
  std::memcpy(&key, &client.mapped()[client.is_v4() ? 8 : 0], sizeof key);
  return key;
}

}  // namespace

size_t Census::KeyHash::operator()(uint64_t key) const noexcept {
  base::Address::Bytes bytes{};
  std::memcpy(bytes.data(), &key, sizeof key);
  return base::AddressHash()(base::Address::from_bytes(bytes));
}

void Census::Queue::push(Seat& seat) {
  seat.previous_ = head.previous_;
  seat.next_ = &head;
  head.previous_->next_ = &seat;
  head.previous_ = &seat;
}

Seat* Census::Queue::pop() {
  Seat* first = head.next_;
  if (first == &head) return nullptr;
  unlink(*first);
  return first;
}

void Census::unlink(Seat& seat) {
  if (seat.next_ == nullptr) return;
  seat.previous_->next_ = seat.next_;
  seat.next_->previous_ = seat.previous_;
  seat.previous_ = seat.next_ = nullptr;
}

Census::Census(size_t workers, std::function<void(size_t)> notify)
    : notify_(std::move(notify)), evicted_(workers) {
  by_client_.max_load_factor(3);
}

Census::Admission Census::admit(Seat& seat, size_t worker, const base::Address& client,
                                Limits limits) {
  const uint64_t key = client_key(client);
  const std::lock_guard lock(mutex_);
  const auto known = by_client_.find(key);
  if (known != by_client_.end() && known->second >= limits.per_client) {
    return Admission::too_many_for_client;
  }
  if (total_ >= limits.total && !evict_first()) return Admission::full;
  ++total_;
  ++by_client_[key];
  seat.worker_ = static_cast<uint8_t>(worker);
  idle_.push(seat);
  return Admission::admitted;
}

void Census::leave(Seat& seat, const base::Address& client) {
  const std::lock_guard lock(mutex_);
  unlink(seat);
  if (!seat.evicted_) --total_;
  const auto known = by_client_.find(client_key(client));
  if (--known->second == 0) by_client_.erase(known);
}

void Census::stand(Seat& seat, Standing standing) {
  const std::lock_guard lock(mutex_);
  if (seat.evicted_) return;
  unlink(seat);
  if (standing == Standing::trapped) trapped_.push(seat);
  if (standing == Standing::idle) idle_.push(seat);
}

bool Census::evict_one() {
  const std::lock_guard lock(mutex_);
  return evict_first();
}

// The seat stops counting at once, so that its room is not promised twice.
bool Census::evict_first() {
  Seat* seat = trapped_.pop();
  if (seat == nullptr) seat = idle_.pop();
  if (seat == nullptr) return false;
  seat->evicted_ = true;
  --total_;
  evicted_[seat->worker_].push(*seat);
  notify_(seat->worker_);
  return true;
}

Seat* Census::take_evicted(size_t worker) {
  const std::lock_guard lock(mutex_);
  return evicted_[worker].pop();
}

}  // namespace mailmire::smtpd

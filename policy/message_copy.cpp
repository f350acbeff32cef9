#include "policy/message_copy.h"

#include <atomic>

#include "base/metrics.h"

namespace mailmire::policy {
namespace {

constexpr size_t copy_piece_bytes = 32 * 1024;

std::atomic<size_t> bytes_in_all_copies = 0;

const base::metrics::Gauge copy_bytes_gauge{"mailmire_filter_copy_bytes",
                                            "Memory that holds messages for the filters to read."};

}  // namespace

void MessageCopy::append(std::string_view bytes) {
  size_ += bytes.size();
  if (size_ > limits_.one) state_ = State::too_large;
  while (state_ == State::whole && !bytes.empty()) {
    if (pieces_.empty() || pieces_.back().size() == copy_piece_bytes) {
      pieces_.emplace_back().reserve(copy_piece_bytes);
      reserved_ += copy_piece_bytes;
      copy_bytes_gauge.add({}, copy_piece_bytes);
      if ((bytes_in_all_copies += copy_piece_bytes) > limits_.all) state_ = State::no_room;
    }
    const std::string_view part = bytes.substr(0, copy_piece_bytes - pieces_.back().size());
    pieces_.back() += part;
    bytes.remove_prefix(part.size());
  }
  if (state_ != State::whole) release();
}

std::string MessageCopy::text() const {
  std::string whole;
  whole.reserve(reserved_);
  for (const std::string& piece : pieces_) whole += piece;
  return whole;
}

void MessageCopy::release() {
  if (reserved_ == 0) return;
  bytes_in_all_copies -= reserved_;
  copy_bytes_gauge.add({}, -static_cast<double>(reserved_));
  reserved_ = 0;
  pieces_.clear();
}

}  // namespace mailmire::policy

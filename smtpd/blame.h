// Which false errors may be permanent.
//
// A trap holds the whole connection, but a large sender carries many people's mail over one. So a
// 5xx is only for the client, sender or recipient that the operator's own rule was about.
#pragma once

#include <cstdint>

#include "policy/facts.h"
#include "policy/verdict.h"

namespace mailmire::smtpd {

// `sender` lapses when the client names another.
enum class Blame : uint8_t { none, client, sender, recipient };

inline Blame blame_for(const policy::Verdict& trap, policy::Stage stage) {
  if (!trap.listed) return Blame::none;
  if (stage == policy::Stage::rcpt) return Blame::recipient;
  return stage == policy::Stage::mail ? Blame::sender : Blame::client;
}

inline bool may_bounce(Blame blame, bool answers_unlisted_recipient) {
  return blame == Blame::recipient ? answers_unlisted_recipient : blame != Blame::none;
}

}  // namespace mailmire::smtpd

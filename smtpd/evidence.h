#pragma once

#include <optional>

#include "policy/facts.h"
#include "smtpd/wire/reply.h"

namespace mailmire::smtpd {

// What Postfix's refusal of a recipient says about the client, if anything.
inline std::optional<policy::Event::Kind> evidence_in_refusal(const wire::Reply& refusal) {
  if (refusal.text.find("Relay access denied") != std::string::npos) {
    return policy::Event::Kind::relay_denied;
  }
  if (refusal.enhanced_code() == "5.1.1") return policy::Event::Kind::unknown_recipient;
  return std::nullopt;
}

}  // namespace mailmire::smtpd

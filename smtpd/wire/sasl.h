// Follows an AUTH exchange far enough to tell whose password is being guessed, and when.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mailmire::smtpd::wire {

struct Credentials {
  std::string account;  // empty if the mechanism does not say
  std::string secret;
};

class SaslExchange {
 public:
  explicit SaslExchange(std::string_view mechanism);

  // Takes each of the client's responses, in base64. Returns the credentials once in an exchange:
  // for the response that completes them or, with an unfamiliar mechanism, for the first.
  std::optional<Credentials> take(std::string_view response);

 private:
  std::string mechanism_;
  std::optional<std::string> login_name_;
  bool guessed_ = false;
};

}  // namespace mailmire::smtpd::wire

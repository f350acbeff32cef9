#include "smtpd/wire/sasl.h"

#include "base/crypto.h"
#include "base/text.h"

namespace mailmire::smtpd::wire {
namespace {

// The text after `opening` and before the next `closing`.
std::string between(const std::string& text, std::string_view opening, char closing) {
  const size_t at = text.find(opening);
  if (at == std::string::npos) return {};
  const size_t start = at + opening.size();
  return text.substr(start, text.find(closing, start) - start);
}

// As much as the laxest SASL server could make of it. Dovecot skips blanks, and Postfix cuts a long
// line short; a stricter reading here would let a guess go by under no name, or as a repeat.
std::string decode_leniently(std::string_view response) {
  std::string digits;
  for (const char c : response) {
    const char letter = base::lower(c);
    if (base::is_digit(c) || (letter >= 'a' && letter <= 'z') || c == '+' || c == '/') digits += c;
  }
  if (digits.size() % 4 == 1) digits.pop_back();
  return base::from_base64(digits).value_or("");
}

Credentials read_credentials(std::string_view mechanism, const std::string& response) {
  if (mechanism == "plain") {
    const auto parts = base::split(response, '\0');
    if (parts.size() >= 3) return {std::string(parts[1]), std::string(parts[2])};
  }
  if (mechanism == "cram-md5") return {response.substr(0, response.rfind(' ')), response};
  if (mechanism == "digest-md5") return {between(response, "username=\"", '"'), response};
  if (mechanism == "xoauth2") return {between(response, "user=", '\1'), response};
  if (mechanism == "oauthbearer") return {between(response, ",a=", ','), response};
  // SCRAM's first message holds no proof, so two equal ones are not the same guess.
  if (mechanism.starts_with("scram-")) {
    return {between(response, ",n=", ','), base::random_bytes(16)};
  }
  return {{}, base::random_bytes(16)};
}

}  // namespace

SaslExchange::SaslExchange(std::string_view mechanism) : mechanism_(base::lower(mechanism)) {}

std::optional<Credentials> SaslExchange::take(std::string_view response) {
  response = base::trim(response);
  if (guessed_ || response == "*") return std::nullopt;
  std::string decoded = decode_leniently(response);
  if (mechanism_ == "login" && !login_name_) {
    // An empty initial response draws the question for the name again.
    if (!response.empty() && response != "=") login_name_ = decoded.substr(0, decoded.find('\0'));
    return std::nullopt;
  }
  if (decoded.empty() && response.size() <= 1 && !login_name_) return std::nullopt;
  guessed_ = true;
  if (login_name_) return Credentials{*login_name_, std::move(decoded)};
  return read_credentials(mechanism_, decoded);
}

}  // namespace mailmire::smtpd::wire

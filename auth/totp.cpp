#include "auth/totp.h"

#include <fmt/core.h>
#include <liboath/oath.h>

#include <array>
#include <cstdlib>
#include <stdexcept>

#include "base/crypto.h"
#include "base/handle.h"
#include "base/text.h"

namespace mailmire::auth {
namespace {

constexpr std::chrono::seconds totp_step = 30s;
constexpr unsigned totp_digits = 6;

void need_oath(int status) {
  if (status != OATH_OK) {
    throw std::runtime_error(fmt::format("liboath: {}", oath_strerror(status)));
  }
}

std::string convert_base32(decltype(oath_base32_encode)& convert, std::string_view input) {
  static const int started = oath_init();
  need_oath(started);
  char* output = nullptr;
  size_t size = 0;
  const int status = convert(input.data(), input.size(), &output, &size);
  const base::Handle<char, ::free> owner(output);
  need_oath(status);
  return {output, size};
}

}  // namespace

std::string new_totp_secret() { return convert_base32(oath_base32_encode, base::random_bytes(20)); }

std::string totp_uri(std::string_view account, std::string_view secret, std::string_view issuer) {
  return fmt::format("otpauth://totp/{0}:{1}?secret={2}&issuer={0}", base::percent_encoded(issuer),
                     base::percent_encoded(account), secret);
}

std::string totp_code(std::string_view secret, base::Time time) {
  const std::string bytes = convert_base32(oath_base32_decode, secret);
  std::array<char, totp_digits + 1> code{};
  need_oath(oath_totp_generate(bytes.data(), bytes.size(), time.time_since_epoch() / 1s,
                               totp_step.count(), 0, totp_digits, code.data()));
  return code.data();
}

std::optional<int64_t> match_totp(std::string_view secret, std::string_view code, base::Time now,
                                  int64_t last_used) {
  if (secret.empty()) return std::nullopt;
  std::string digits(code);
  std::erase(digits, ' ');
  const int64_t present = now.time_since_epoch() / totp_step;
  // Latest first: should two steps have the same code, using it once uses up both.
  for (int64_t step = present + 1; step >= present - 1 && step > last_used; --step) {
    if (base::same_secret(digits, totp_code(secret, base::Time(step * totp_step)))) return step;
  }
  return std::nullopt;
}

bool is_used_totp(std::string_view secret, std::string_view code, base::Time now,
                  int64_t last_used) {
  if (last_used == 0) return false;
  const auto current = match_totp(secret, code, now, 0);
  return current ? *current <= last_used
                 : match_totp(secret, code, base::Time(last_used * totp_step), last_used - 1) ==
                       last_used;
}

}  // namespace mailmire::auth

// Ed25519, by OpenSSL. Public keys and signatures are in lower-case hex.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

struct evp_pkey_st;

namespace mailmire::policy::trust {

// Immutable, thread-safe and cheap to copy.
class SigningKey {
 public:
  // From 32 secret bytes.
  static SigningKey from_seed(std::string_view seed);
  // From a PEM file; none if there is no such file. Throws InputError.
  static std::optional<SigningKey> load(const std::string& path);
  // Writes a new file that only its folder's owner can read. It never replaces one.
  static SigningKey create(const std::string& path);

  const std::string& public_key() const { return public_key_; }
  std::string sign(std::string_view text) const;

 private:
  explicit SigningKey(evp_pkey_st* key);

  std::shared_ptr<evp_pkey_st> key_;
  std::string public_key_;
};

bool is_signature(std::string_view public_key, std::string_view text, std::string_view signature);

// Whether the text is that many bytes in lower-case hex.
bool is_hex(std::string_view text, size_t bytes);

}  // namespace mailmire::policy::trust

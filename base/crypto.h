// OpenSSL's randomness, hashes and encodings, over strings of bytes.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace mailmire::base {

std::string random_bytes(size_t count);
std::string sha256(std::string_view bytes);
std::string hmac_sha256(std::string_view key, std::string_view bytes);

// Takes the same time wherever the two differ.
bool same_secret(std::string_view a, std::string_view b);

std::string to_hex(std::string_view bytes);
std::optional<std::string> from_hex(std::string_view text);
std::string to_base64(std::string_view bytes);
// Padding is optional.
std::optional<std::string> from_base64(std::string_view text);

inline const unsigned char* as_bytes(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}
inline unsigned char* as_writable_bytes(std::string& text) {
  return reinterpret_cast<unsigned char*>(text.data());
}

}  // namespace mailmire::base

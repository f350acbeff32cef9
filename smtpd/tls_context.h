// A certificate chain and its key, loaded and checked.
#pragma once

#include <memory>
#include <string>

#include "base/time.h"

struct ssl_ctx_st;

namespace mailmire::smtpd {

class TlsContext {
 public:
  enum class Version { v1_0, v1_1, v1_2, v1_3 };

  // Throws InputError if a file is unreadable or the key does not fit the certificate.
  TlsContext(std::string certificate_file, std::string key_file, Version oldest = Version::v1_0);

  ssl_ctx_st* get() const { return context_.get(); }
  const std::string& certificate_file() const { return certificate_file_; }
  const std::string& key_file() const { return key_file_; }
  base::Time expires() const;

 private:
  std::string certificate_file_;
  std::string key_file_;
  std::shared_ptr<ssl_ctx_st> context_;
};

// For the hop to Postfix. Like Postfix's own opportunistic TLS, it does not verify the peer.
ssl_ctx_st* backend_tls_context();

// The reason for OpenSSL's last failure on this thread, which is then forgotten.
std::string take_tls_error();

}  // namespace mailmire::smtpd

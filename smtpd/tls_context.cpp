#include "smtpd/tls_context.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <ctime>

#include "base/crypto.h"
#include "base/error.h"

namespace mailmire::smtpd {
namespace {

SSL_CTX* new_tls_context(const SSL_METHOD* method) {
  SSL_CTX* context = SSL_CTX_new(method);
  if (context == nullptr) throw std::runtime_error("cannot set up TLS: " + take_tls_error());
  // SMTP marks its own ends, so a missing close_notify cannot cut a message short.
  SSL_CTX_set_options(context, SSL_OP_ALL | SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  // As Postfix's opportunistic TLS: an old client's other choice is plain text, or no mail at all.
  SSL_CTX_set_security_level(context, 0);
  SSL_CTX_set_min_proto_version(context, TLS1_VERSION);
  return context;
}

int refuse_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) {
  return -1;
}

}  // namespace

TlsContext::TlsContext(std::string certificate_file, std::string key_file, Version oldest)
    : certificate_file_(std::move(certificate_file)),
      key_file_(std::move(key_file)),
      context_(new_tls_context(TLS_server_method()), SSL_CTX_free) {
  SSL_CTX_set_default_passwd_cb(get(), refuse_passphrase);
  if (SSL_CTX_use_certificate_chain_file(get(), certificate_file_.c_str()) != 1) {
    throw base::InputError(fmt::format("cannot load a PEM certificate chain from {}: {}",
                                       certificate_file_, take_tls_error()));
  }
  const bool loaded = SSL_CTX_use_PrivateKey_file(get(), key_file_.c_str(), SSL_FILETYPE_PEM) == 1;
  if (!loaded && ERR_GET_REASON(ERR_peek_error()) != X509_R_KEY_VALUES_MISMATCH) {
    throw base::InputError(
        fmt::format("cannot load an unencrypted PEM key from {}: {}", key_file_, take_tls_error()));
  }
  if (!loaded || SSL_CTX_check_private_key(get()) != 1) {
    ERR_clear_error();
    throw base::InputError(fmt::format("the key in {} does not match the certificate in {}",
                                       key_file_, certificate_file_));
  }
  SSL_CTX_set_min_proto_version(get(), TLS1_VERSION + static_cast<int>(oldest));
  if (oldest >= Version::v1_2) SSL_CTX_set_security_level(get(), 1);
  // Sessions resume by ticket. A TLS 1.2 client without tickets gets a small cache.
  SSL_CTX_set_session_id_context(get(), base::as_bytes("mailmire"), 8);
  SSL_CTX_sess_set_cache_size(get(), 1024);
  SSL_CTX_set_num_tickets(get(), 1);
  SSL_CTX_set_dh_auto(get(), 1);
}

base::Time TlsContext::expires() const {
  std::tm parts{};
  ASN1_TIME_to_tm(X509_get0_notAfter(SSL_CTX_get0_certificate(get())), &parts);
  return base::Time(std::chrono::seconds(timegm(&parts)));
}

ssl_ctx_st* backend_tls_context() {
  static SSL_CTX* const context = [] {
    SSL_CTX* made = new_tls_context(TLS_client_method());
    // The anonymous ciphers are all that a Postfix with smtpd_tls_cert_file=none has.
    SSL_CTX_set_cipher_list(made, "ALL:+aNULL");
    return made;
  }();
  return context;
}

std::string take_tls_error() {
  const unsigned long code = ERR_peek_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) return base::error_text(ERR_GET_REASON(code));
  const char* reason = ERR_reason_error_string(code);
  return reason != nullptr ? reason : "the connection was closed";
}

}  // namespace mailmire::smtpd

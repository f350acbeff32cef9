// What an smtpd's TLS settings come to, in the terms of mailmire's own.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "admin/setup/postfix.h"

namespace mailmire::admin::setup {

// The first key and certificate that an smtpd serves.
struct CertificateFiles {
  std::string key;
  std::string certificate;
  std::vector<std::string> issuers;  // further files of the same chain
  bool has_others = false;           // another key follows
};

std::optional<CertificateFiles> find_certificate(const Postfix& postfix,
                                                 const PostfixService& smtpd);

// Whether a PEM file's first certificate is not self-signed, and comes without its issuer's.
// False if the file cannot be read: loading it gives the better message.
bool holds_lone_leaf(const std::string& file);

// Throws InputError if Postfix may complete a lone leaf's chain from files that mailmire would not
// read, since senders that verify it would then defer their mail.
void refuse_split_chain(const Postfix& postfix, const PostfixService& smtpd,
                        const CertificateFiles& files);

// The lowest version that a list like smtpd_tls_protocols allows, from "1.0" to "1.3".
std::string lowest_tls_version(std::string_view protocols);

}  // namespace mailmire::admin::setup

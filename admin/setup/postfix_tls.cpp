#include "admin/setup/postfix_tls.h"

#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "admin/setup/plan.h"
#include "base/error.h"
#include "base/handle.h"
#include "base/text.h"

namespace mailmire::admin::setup {
namespace {

bool holds_pem(const std::string& file, const std::string& kind) {
  return read_if_present(file).find(kind + "-----") != std::string::npos;
}

// The files count as one: a key, its certificate, the issuers', and then perhaps another key.
CertificateFiles read_chain_files(const std::vector<std::string>& names) {
  auto name = names.begin();
  if (names.size() > 1 && !holds_pem(*name, "CERTIFICATE")) ++name;
  CertificateFiles files{.key = names.front(), .certificate = *name};
  while (++name != names.end() && !holds_pem(*name, "PRIVATE KEY")) files.issuers.push_back(*name);
  files.has_others = name != names.end();
  return files;
}

// As on the wire, where TLS 1.0 is 0x301. Postfix takes that number, or a name.
long protocol_number(const std::string& name) {
  constexpr std::array names{"sslv3", "tlsv1", "tlsv1.1", "tlsv1.2", "tlsv1.3"};
  const auto known = std::find(names.begin(), names.end(), name);
  return known != names.end() ? 0x300 + (known - names.begin())
                              : std::strtol(name.c_str(), nullptr, 16);
}

}  // namespace

std::optional<CertificateFiles> find_certificate(const Postfix& postfix,
                                                 const PostfixService& smtpd) {
  const auto names = list_items(postfix.setting("smtpd_tls_chain_files", smtpd));
  if (!names.empty()) return read_chain_files(names);
  std::optional<CertificateFiles> first;
  for (const std::string prefix : {"smtpd_tls_", "smtpd_tls_ec"}) {
    const std::string certificate = postfix.setting(prefix + "cert_file", smtpd);
    if (certificate.empty() || certificate == "none") continue;
    if (first) {
      first->has_others = true;
    } else {
      first = {.key = postfix.setting(prefix + "key_file", smtpd), .certificate = certificate};
    }
  }
  return first;
}

bool holds_lone_leaf(const std::string& file) {
  const base::Handle<BIO, BIO_free> input(BIO_new_file(file.c_str(), "r"));
  const auto next = [&] {
    return base::Handle<X509, X509_free>(
        input ? PEM_read_bio_X509(input.get(), nullptr, nullptr, nullptr) : nullptr);
  };
  const auto leaf = next();
  const auto is_issuer = [&](const X509* other) {
    return X509_NAME_cmp(X509_get_subject_name(other), X509_get_issuer_name(leaf.get())) == 0;
  };
  bool lone = leaf && !is_issuer(leaf.get());
  for (auto other = next(); lone && other; other = next()) lone = !is_issuer(other.get());
  ERR_clear_error();  // the end of the file counts as one
  return lone;
}

void refuse_split_chain(const Postfix& postfix, const PostfixService& smtpd,
                        const CertificateFiles& files) {
  if (!holds_lone_leaf(files.certificate)) return;
  std::vector<std::string> sources;
  if (!files.issuers.empty()) sources.emplace_back("smtpd_tls_chain_files");
  for (const char* setting : {"smtpd_tls_CAfile", "smtpd_tls_CApath"}) {
    if (!postfix.setting(setting, smtpd).empty()) sources.emplace_back(setting);
  }
  if (sources.empty()) return;
  const std::vector<std::string> unknown{"INTERMEDIATES.pem"};
  throw base::InputError(fmt::format(
      "{0} lacks its issuer's certificate. Postfix can add that from {1}, but mailmire serves one "
      "file, and senders that verify the chain would defer their mail. Use your authority's "
      "full-chain file, or make one, now and at each renewal:\n"
      "  (umask 077; cat {0} {2} > fullchain.pem)\n"
      "Name it in Postfix in place of {0}, then run setup again.",
      files.certificate, fmt::join(sources, " or "),
      fmt::join(files.issuers.empty() ? unknown : files.issuers, " ")));
}

std::string lowest_tls_version(std::string_view protocols) {
  std::string list = base::lower(protocols);
  std::replace(list.begin(), list.end(), ':', ',');
  constexpr long oldest = 0x301;
  constexpr long newest = 0x304;
  long lowest = oldest;
  std::vector<long> included;
  std::vector<long> excluded;
  for (const std::string& item : list_items(list)) {
    if (item.starts_with(">=")) {
      // Postfix ignores a bound that OpenSSL does not know.
      const long bound = protocol_number(item.substr(2));
      if (bound >= oldest && bound <= newest) lowest = bound;
    } else if (item.starts_with('!')) {
      excluded.push_back(protocol_number(item.substr(1)));
    } else if (!item.starts_with("<=")) {
      included.push_back(protocol_number(item));
    }
  }
  const auto is_allowed = [&](long version) {
    return std::count(excluded.begin(), excluded.end(), version) == 0 &&
           (included.empty() || std::count(included.begin(), included.end(), version) > 0);
  };
  while (lowest < newest && !is_allowed(lowest)) ++lowest;
  return fmt::format("1.{}", lowest - oldest);
}

}  // namespace mailmire::admin::setup

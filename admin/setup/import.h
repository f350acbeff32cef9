// Carries Postfix's and postscreen's settings over into mailmire's configuration.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "admin/setup/postfix.h"

namespace YAML {  // NOLINT(readability-identifier-naming)
class Node;
}

namespace mailmire::admin::setup {

// One public port as Postfix serves it. Without postscreen the two are the same service.
struct Entrance {
  PostfixService front;
  PostfixService smtpd;
};

struct Handoff {
  base::Endpoint listen;
  base::Endpoint backend;
};

// The configuration file on its way from what it says to what it should. What the operator has
// already written wins over what is imported, and lists are joined.
class ConfigDraft {
 public:
  ConfigDraft(std::string text, const std::string& path);
  ~ConfigDraft();

  // The host name, mynetworks, postscreen's lists and, if it is to be turned off, its DNS lists.
  void import_screening(const Postfix& postfix, const Entrance& entrance, bool postscreen_stays);
  // Throws InputError if part of the certificate's chain would be lost.
  void import_tls(const Postfix& postfix, const PostfixService& smtpd);
  // Where a further public service has its own name or certificate.
  void note_differences(const Postfix& postfix, const Entrance& first, const Entrance& other);

  void set_proxy(const std::vector<Handoff>& handoffs, const std::vector<std::string>& proxy_from);
  // Returns the address, which is the file's own if it has one.
  std::string set_milter(const base::Endpoint& address);

  // The file with its marks. It always asks for observe mode.
  std::string marked_text();
  const std::vector<std::string>& notes() const { return notes_; }

 private:
  void import_clients(const std::string& item, const char* source, const char* list);
  void import_access_list(const Postfix& postfix, const PostfixService& postscreen);
  void import_certificate(const Postfix& postfix, const PostfixService& smtpd);
  void import_dns_lists(const Postfix& postfix, const PostfixService& postscreen);

  std::string text_;
  std::unique_ptr<YAML::Node> root_;
  std::vector<std::string> notes_;
};

}  // namespace mailmire::admin::setup

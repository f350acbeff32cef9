// One Postfix instance, as its own postconf and postfix commands see it. Everything here throws if
// they are missing or fail.
#pragma once

#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "base/address.h"

namespace mailmire::admin::setup {

// An entry of master.cf.
struct PostfixService {
  std::string name;
  std::string type;
  std::string command;
  std::string rest;  // all that follows the type, with its options, ending in a line end
  std::vector<std::string> overrides;  // its -o options, as "name=value"

  bool overrides_setting(std::string_view setting) const;
};

class Postfix {
 public:
  // An empty folder means Postfix's default.
  explicit Postfix(const std::string& config_dir);

  const std::string& folder() const { return folder_; }
  std::string main_file() const { return folder_ + "/main.cf"; }
  std::string master_file() const { return folder_ + "/master.cf"; }
  std::vector<PostfixService> services() const;

  // A setting as a service sees it, or as main.cf has it, with each $name expanded.
  std::string setting(const std::string& name, const PostfixService& service = {}) const;
  std::string unexpanded_setting(const std::string& name, const PostfixService& service = {}) const;
  bool is_on(const std::string& name, const PostfixService& service) const;

  // The ports that it listens on, or that a setting names, as of a filter or a policy server.
  std::set<uint16_t> ports_named() const;

  // The addresses that an inet service binds. Its [::] takes IPv6 alone.
  std::vector<base::Endpoint> addresses(const PostfixService& service) const;

  bool is_running() const;
  void start() const;
  void reload() const;

 private:
  std::string query(const char* flags, const std::string& name,
                    const PostfixService& service) const;

  std::string folder_;
};

// An inet service's port, or 0.
uint16_t port_of(const PostfixService& service);

// The items of a Postfix list. Commas and blanks divide them, except within braces.
std::vector<std::string> list_items(std::string_view list);

}  // namespace mailmire::admin::setup

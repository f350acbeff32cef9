// The lines that setup keeps in its marked block of master.cf: the addresses that Postfix has given
// up, and a private listener for each public service.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "admin/setup/postfix/postfix.h"

namespace mailmire::admin::setup {

std::vector<base::Endpoint> addresses_given_up(std::string_view master_text);
std::string with_addresses_given_up(std::string_view block,
                                    const std::vector<base::Endpoint>& addresses);

// A copy of the service that listens on `address`, and expects a PROXY header.
std::string private_listener_entry(const Postfix& postfix, const PostfixService& smtpd,
                                   const base::Endpoint& address);

// The line that gives a private listener its smtpd_milter_maps. Setup writes it anew at each run.
std::string with_milter_line(std::string_view block, const PostfixService& listener,
                             std::string_view tables);
std::string without_milter_lines(std::string_view text);

}  // namespace mailmire::admin::setup

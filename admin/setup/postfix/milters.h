// mailmire's place in Postfix's lists of milters.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "admin/setup/postfix/postfix.h"
#include "smtpd/milter/settings.h"

namespace mailmire::admin::setup {

// The item for smtpd_milters. It overrides two site-wide settings: the default action would defer
// all mail while the milter is down, and an older milter_protocol would hide refused recipients.
std::string milter_item(const Postfix& postfix, const smtpd::milter::Address& address);

// A value for the service's smtpd_milter_maps under which Postfix asks the service's own milters,
// and then mailmire's. A service cannot add to smtpd_milters itself: its value would replace the
// one in main.cf, and so miss a milter that is added there later. But a table can refer to it.
std::string milter_maps_with(const Postfix& postfix, const PostfixService& smtpd,
                             const smtpd::milter::Address& address);

bool names_milter(std::string_view item, const smtpd::milter::Address& address);
// The item that names mailmire, among the milters that the service asks about an ordinary client.
// Empty if there is none.
std::string milter_item_in(const Postfix& postfix, const PostfixService& smtpd,
                           const smtpd::milter::Address& address);

// What the item sets in its braces, such as "protocol", or else the milter_ setting of that name.
std::string milter_option(const Postfix& postfix, const PostfixService& smtpd,
                          std::string_view item, const std::string& option);

// A setting that hides part of a service's mail from the milter.
struct BlindSpot {
  std::string problem;
  std::string fix;
};
std::vector<BlindSpot> blind_spots(const Postfix& postfix, const PostfixService& smtpd,
                                   const smtpd::milter::Address& address);

}  // namespace mailmire::admin::setup

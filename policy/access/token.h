// A grant's token: a JWT signed with HS256, whose claims are iss, aud, sub, jti, iat, exp, device
// and scope.
//
// No token is ever parsed. One that is presented is compared with the token that a standing grant
// signs to, so a forger has no parser to reach and no algorithm to choose.
#pragma once

#include <string>

#include "policy/access/account.h"
#include "policy/access/record.h"
#include "policy/access/site_key.h"

namespace mailmire::policy::access {

// Always the same for the same arguments.
std::string sign_token(const SiteKey& key, const Account& account, const Grant& grant);

}  // namespace mailmire::policy::access

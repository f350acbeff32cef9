// Gets a peer's feed over HTTP or HTTPS, within limits of size and time. It follows no redirect, so
// it speaks only to the server that the operator named.
#pragma once

#include <atomic>
#include <string>

#include "base/time.h"

namespace mailmire::admin::trust {

// Adds the feed's path to a URL that has none. Throws InputError.
std::string feed_url(const std::string& typed);

// Blocks. Throws policy::trust::Refused if the answer is too large, and another runtime_error if
// there is none, or `cancelled` is set meanwhile.
std::string fetch_feed(const std::string& url, base::Duration timeout,
                       const std::atomic<bool>& cancelled = false);

}  // namespace mailmire::admin::trust

#pragma once

#include <optional>

#include "base/address.h"

namespace mailmire::admin::http {

struct Settings {
  std::optional<base::Endpoint> address;  // none: no API and no console
};

}  // namespace mailmire::admin::http

#pragma once

namespace mailmire::policy::access {

struct Settings {};

}  // namespace mailmire::policy::access

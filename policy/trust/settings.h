#pragma once

namespace mailmire::policy::trust {

struct Settings {};

}  // namespace mailmire::policy::trust

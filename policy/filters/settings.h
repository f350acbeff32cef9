#pragma once

namespace mailmire::policy::filters {

struct Settings {};

}  // namespace mailmire::policy::filters

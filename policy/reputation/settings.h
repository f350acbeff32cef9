#pragma once

namespace mailmire::policy::reputation {

struct Settings {};

}  // namespace mailmire::policy::reputation

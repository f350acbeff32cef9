#include "admin/features.h"

namespace mailmire::admin {

extern const Feature demo_feature{};

}  // namespace mailmire::admin

#include "admin/features.h"

namespace mailmire::admin {

extern const Feature trust_feature{};

}  // namespace mailmire::admin

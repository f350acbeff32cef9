#include "admin/features.h"

namespace mailmire::admin {

extern const Feature operations_feature{};

}  // namespace mailmire::admin

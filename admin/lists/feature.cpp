#include "admin/features.h"

namespace mailmire::admin {

extern const Feature lists_feature{};

}  // namespace mailmire::admin

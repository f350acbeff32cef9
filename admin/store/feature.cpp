#include "admin/features.h"

namespace mailmire::admin {

extern const Feature store_feature{};

}  // namespace mailmire::admin

#include "admin/features.h"

namespace mailmire::admin {

extern const Feature access_feature{};

}  // namespace mailmire::admin

#include "admin/features.h"

namespace mailmire::admin {

extern const Feature filters_feature{};

}  // namespace mailmire::admin

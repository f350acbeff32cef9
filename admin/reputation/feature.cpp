#include "admin/features.h"

namespace mailmire::admin {

extern const Feature reputation_feature{};

}  // namespace mailmire::admin

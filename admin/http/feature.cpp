#include "admin/features.h"

namespace mailmire::admin {

extern const Feature http_feature{};

}  // namespace mailmire::admin

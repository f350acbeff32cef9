#include "admin/features.h"

#include <array>

namespace mailmire::admin {

std::span<const Feature* const> features() {
  static constexpr std::array all{
      &proxy_feature,      &lists_feature,   &demo_feature,  &operations_feature, &store_feature,
      &reputation_feature, &filters_feature, &trust_feature, &access_feature,     &http_feature,
  };
  return all;
}

}  // namespace mailmire::admin

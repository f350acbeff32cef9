#include "admin/features.h"

#include <array>

namespace mailmire::admin {

// Each is defined in its folder's feature.cpp.
extern const Feature proxy_feature;
extern const Feature lists_feature;
extern const Feature demo_feature;
extern const Feature operations_feature;
extern const Feature store_feature;
extern const Feature reputation_feature;
extern const Feature filters_feature;
extern const Feature trust_feature;
extern const Feature access_feature;
extern const Feature http_feature;

std::span<const Feature* const> features() {
  static constexpr std::array all{
      &proxy_feature,      &lists_feature,   &demo_feature,  &operations_feature, &store_feature,
      &reputation_feature, &filters_feature, &trust_feature, &access_feature,     &http_feature,
  };
  return all;
}

}  // namespace mailmire::admin

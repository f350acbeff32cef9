#include "policy/filters/judges.h"

namespace mailmire::policy::filters {

void add_judges(Judges& /*judges*/, const policy::Settings& /*settings*/,
                const Services& /*services*/) {}

}  // namespace mailmire::policy::filters

#include "policy/trust/judges.h"

namespace mailmire::policy::trust {

void add_judges(Judges& /*judges*/, const policy::Settings& /*settings*/,
                const Services& /*services*/) {}

}  // namespace mailmire::policy::trust

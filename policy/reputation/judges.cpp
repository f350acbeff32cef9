#include "policy/reputation/judges.h"

namespace mailmire::policy::reputation {

void add_judges(Judges& /*judges*/, const policy::Settings& /*settings*/,
                const Services& /*services*/) {}

}  // namespace mailmire::policy::reputation

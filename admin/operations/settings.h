#pragma once

namespace mailmire::admin::operations {

struct Settings {};

}  // namespace mailmire::admin::operations

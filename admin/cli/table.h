// Tables for people.
#pragma once

#include <string>
#include <vector>

namespace mailmire::admin::cli {

using Row = std::vector<std::string>;

// Aligned columns, the first row being the heading. Cells may hold a peer's text.
std::string format_table(const std::vector<Row>& rows);

}  // namespace mailmire::admin::cli

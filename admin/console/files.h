// The files of admin/console/web, which cmake/embed.cmake builds into the program.
#pragma once

#include <string_view>
#include <vector>

namespace mailmire::admin::console {

struct File {
  std::string_view name;
  std::string_view content;
};

std::vector<File> files();

}  // namespace mailmire::admin::console

# Builds the console's files into the program, as the definition of admin::console::files().
# Included from admin/CMakeLists.txt, it adds a build step that runs this same file as a script.

if(NOT CMAKE_SCRIPT_MODE_FILE)
  file(GLOB console_files CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/admin/console/web/*)
  set(console_source ${CMAKE_CURRENT_BINARY_DIR}/console_files.cpp)
  add_custom_command(
    OUTPUT ${console_source}
    COMMAND ${CMAKE_COMMAND} "-DFILES=${console_files}" -DOUTPUT=${console_source}
            -P ${CMAKE_CURRENT_LIST_FILE}
    DEPENDS ${console_files} ${CMAKE_CURRENT_LIST_FILE}
    COMMENT "Embedding the console's files"
    VERBATIM)
  target_sources(mailmire_admin PRIVATE ${console_source})
  return()
endif()

set(entries "")
foreach(path IN LISTS FILES)
  cmake_path(GET path FILENAME name)
  file(SIZE ${path} size)
  file(READ ${path} hex HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" literal "${hex}")
  string(APPEND entries "      {\"${name}\", {\"${literal}\", ${size}}},\n")
endforeach()

file(WRITE ${OUTPUT} "// Made by cmake/embed.cmake from admin/console/web.
#include \"admin/console/files.h\"

std::vector<mailmire::admin::console::File> mailmire::admin::console::files() {
  return {
${entries}  };
}
")

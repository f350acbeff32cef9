# Runs at install time, with the variables that cmake/install.cmake sets.

cmake_path(ABSOLUTE_PATH CMAKE_INSTALL_PREFIX NORMALIZE OUTPUT_VARIABLE prefix)
string(REGEX REPLACE "/$" "" prefix "${prefix}")

# Not written to the build folder first, which `sudo cmake --install` would litter with root's files.
macro(install_text path text_variable)
  set(target "${path}")
  cmake_path(ABSOLUTE_PATH target BASE_DIRECTORY "${prefix}/")
  message(STATUS "Installing: $ENV{DESTDIR}${target}")
  file(WRITE "$ENV{DESTDIR}${target}" "${${text_variable}}")
  file(CHMOD "$ENV{DESTDIR}${target}" PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${target}")
endmacro()

macro(install_output path)
  execute_process(COMMAND ${ARGN} OUTPUT_VARIABLE output COMMAND_ERROR_IS_FATAL ANY)
  install_text("${path}" output)
endmacro()

file(GLOB pages "${source}/docs/*.md")
install_output(${man_dir}/man5/mailmire.yaml.5
               awk -v version=${version} -f "${source}/packaging/keys-page.awk" ${pages})
install_output(${man_dir}/man8/mailmire.8 "${program}" manual man)
install_output(${data_dir}/bash-completion/completions/mailmire "${program}" manual bash)

# The program looks in /etc by default. An install under a private prefix keeps to that prefix.
set(config /etc/mailmire/mailmire.yaml)
if(NOT prefix MATCHES "^/usr(/local)?$")
  string(PREPEND config "${prefix}")
endif()
if(NOT EXISTS "$ENV{DESTDIR}${config}")
  file(READ "${source}/packaging/mailmire.yaml" text)
  install_text("${config}" text)
endif()

cmake_path(ABSOLUTE_PATH bin_dir BASE_DIRECTORY "${prefix}/")
foreach(unit mailmire.service mailmire-milter.service mailmire-api.service)
  file(READ "${source}/systemd/${unit}" text)
  string(REPLACE /usr/bin/mailmire "${bin_dir}/mailmire" text "${text}")
  string(REPLACE /etc/mailmire/mailmire.yaml "${config}" text "${text}")
  install_text(lib/systemd/system/${unit} text)
endforeach()

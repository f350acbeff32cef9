# Builds mailmire-grpc.so, the only part of the program that links gRPC and protobuf; see
# admin/grpc/library.h. Included from admin/CMakeLists.txt, it adds a build step that runs this same
# file as a script, to embed the descriptors of proto/.

if(NOT CMAKE_SCRIPT_MODE_FILE)
  find_program(PROTOC protoc REQUIRED)
  find_library(GRPC_LIBRARY grpc REQUIRED)
  find_library(GPR_LIBRARY gpr REQUIRED)
  find_library(ABSL_MUTEX_LIBRARY absl_synchronization REQUIRED)
  pkg_check_modules(protobuf REQUIRED QUIET IMPORTED_TARGET protobuf)

  set(module_folder ${PROJECT_SOURCE_DIR}/admin/grpc/module)
  file(GLOB_RECURSE protos CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto/*.proto
                                             ${module_folder}/*.proto)
  set(descriptors ${CMAKE_CURRENT_BINARY_DIR}/descriptors)
  add_custom_command(
    OUTPUT ${descriptors}.cpp
    BYPRODUCTS ${descriptors}.bin
    COMMAND ${PROTOC} -I${PROJECT_SOURCE_DIR}/proto -I${module_folder} --include_imports
            --descriptor_set_out=${descriptors}.bin ${protos}
    COMMAND ${CMAKE_COMMAND} -DDESCRIPTORS=${descriptors} -P ${CMAKE_CURRENT_LIST_FILE}
    DEPENDS ${protos} ${CMAKE_CURRENT_LIST_FILE}
    COMMENT "Embedding the gRPC descriptors"
    VERBATIM)

  file(GLOB module_sources CONFIGURE_DEPENDS ${module_folder}/*.cpp)
  add_library(mailmire_grpc MODULE ${module_sources} ${descriptors}.cpp)
  set_source_files_properties(${descriptors}.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  set_target_properties(mailmire_grpc PROPERTIES
    PREFIX "" OUTPUT_NAME mailmire-grpc LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
    CXX_VISIBILITY_PRESET hidden UNITY_BUILD ${MAILMIRE_UNITY})
  target_include_directories(mailmire_grpc PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(mailmire_grpc PRIVATE ${GRPC_LIBRARY} ${GPR_LIBRARY} ${ABSL_MUTEX_LIBRARY}
                                              PkgConfig::protobuf Threads::Threads)
  target_link_options(mailmire_grpc PRIVATE -Wl,-z,relro,-z,now)
  return()
endif()

file(SIZE ${DESCRIPTORS}.bin size)
file(READ ${DESCRIPTORS}.bin hex HEX)
string(REGEX REPLACE "(..)" "\\\\x\\1" literal "${hex}")
file(WRITE ${DESCRIPTORS}.cpp "// Made by cmake/grpc.cmake from proto/.
#include \"admin/grpc/module/messages.h\"

std::string_view mailmire::admin::grpc::embedded_descriptors() {
  return {\"${literal}\", ${size}};
}
")

cmake_minimum_required(VERSION 3.25)
project(mailmire VERSION 0.2.0 LANGUAGES CXX)

option(MAILMIRE_TESTS "Build the unit tests" OFF)
option(MAILMIRE_WERROR "Treat warnings as errors" OFF)
option(MAILMIRE_UNITY "Compile each folder as one unit: a faster clean build" ON)
set(MAILMIRE_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -fstack-protector-strong -D_FORTIFY_SOURCE=2")
set(CMAKE_EXE_LINKER_FLAGS_RELEASE "-Wl,-z,relro,-z,now")
set(CMAKE_OPTIMIZE_DEPENDENCIES ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_options(-Wall -Wextra -Wconversion -Wno-sign-conversion)
# Designated initialisers leave out the members that keep their defaults.
add_compile_options(-Wno-missing-field-initializers)
# GCC 12 reports overlaps in plain std::string code that cannot happen (GCC bug 105329).
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)
# It also takes each source of a unity build for a header, and objects to its file-local types.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
if(MAILMIRE_WERROR)
  add_compile_options(-Werror)
endif()
if(MAILMIRE_SANITIZE)
  add_compile_options(-fsanitize=${MAILMIRE_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -gline-tables-only -D_GLIBCXX_ASSERTIONS)
  # The vptr check opens a pipe, so it fails falsely in the tests that run out of descriptors.
  add_compile_options(-fno-sanitize=vptr)
  if(CMAKE_CXX_FLAGS MATCHES "fuzzer-no-link")
    # Clang 14 cannot assemble a coroutine that has both this check and the fuzzer's counters.
    add_compile_options(-fno-sanitize=function)
  endif()
  add_link_options(-fsanitize=${MAILMIRE_SANITIZE})
endif()

include(GNUInstallDirs)
include(cmake/layers.cmake)

add_subdirectory(base)
add_subdirectory(store)
add_subdirectory(tarpit)
add_subdirectory(policy)
add_subdirectory(auth)
add_subdirectory(smtpd)
add_subdirectory(admin)
include(cmake/install.cmake)

if(MAILMIRE_TESTS)
  enable_testing()
  add_subdirectory(tests/unit)
  add_subdirectory(tests/fuzz)
endif()

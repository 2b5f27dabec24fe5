# The C library and the pmlock command. See docs/c.md.
cmake_minimum_required(VERSION 3.18)

file(STRINGS cbridge/pmlock.h version REGEX "^#define PMLOCK_VERSION_")
string(REGEX MATCHALL "[0-9]+" version "${version}")
list(JOIN version . version)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS cbridge/pmlock.h)

project(pmlock VERSION ${version} LANGUAGES C
  DESCRIPTION "A lock between processes that survives kill -9 and power loss")

option(BUILD_TESTING "Build the tests and the example" ON)
if(NOT CMAKE_BUILD_TYPE AND PROJECT_SOURCE_DIR STREQUAL CMAKE_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "The kind of build" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
add_compile_options(-Wall -Wextra -Werror)

include(GNUInstallDirs)
include(cmake/Go.cmake)
include(cmake/Libraries.cmake)
include(cmake/UntestedGo.cmake)
go_build(pmlock_command ./cmd/pmlock "${PROJECT_BINARY_DIR}/pmlock" "-ldflags=-X main.version=${PROJECT_VERSION}")
include(cmake/Install.cmake)

if(PROJECT_SOURCE_DIR STREQUAL CMAKE_SOURCE_DIR)
  include(cmake/Package.cmake)
  if(BUILD_TESTING)
    enable_testing()
    add_subdirectory(tests/c)
    add_subdirectory(tests/instructions/front)
    add_subdirectory(tests/cpp)
  endif()
endif()

# libpmlock.so and libpmlock.a. Each has the front, the Go part, and cbridge/runtime around that.

find_package(Threads REQUIRED)
find_library(PMEM_LIBRARY pmem)
if(NOT PMEM_LIBRARY)
  message(FATAL_ERROR "libpmem is missing. On Debian: apt-get install libpmem-dev")
endif()

set(abi 0) # the soname's number, which changes only if compiled programs would break
set(bridge "${PROJECT_SOURCE_DIR}/cbridge")

include(cmake/GoPart.cmake)
pmlock_go_part(pmlock_go go_object)

# pmlock_c(TARGET KIND SOURCE...) builds C files of the library.
function(pmlock_c target kind)
  add_library(${target} ${kind} ${ARGN})
  add_dependencies(${target} pmlock_go)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE "${bridge}" "${PROJECT_BINARY_DIR}/go/pmlock_go.include")
  target_compile_definitions(${target} PRIVATE _GNU_SOURCE PMLOCK_VERSION_TEXT="${PROJECT_VERSION}")
  target_compile_options(${target} PRIVATE -fno-lto)
endfunction()

file(GLOB front_sources CONFIGURE_DEPENDS "${bridge}/front/*.c")
file(GLOB runtime_sources CONFIGURE_DEPENDS "${bridge}/runtime/*.c")
pmlock_c(pmlock_front OBJECT ${front_sources})
pmlock_c(pmlock_runtime OBJECT ${runtime_sources})

# pmlock_link_shared(TARGET GO_OBJECT) makes a shared library of a target that has the front.
# It may not be unloaded: Go's threads would remain.
function(pmlock_link_shared target go_object)
  target_sources(${target} PRIVATE $<TARGET_OBJECTS:pmlock_runtime>)
  target_link_libraries(${target} PRIVATE "${go_object}" "${PMEM_LIBRARY}" Threads::Threads)
  target_link_options(${target} PRIVATE "-Wl,--version-script=${bridge}/pmlock.map"
    LINKER:-z,nodelete LINKER:-z,defs LINKER:-Bsymbolic)
  set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS "${bridge}/pmlock.map")
endfunction()

add_library(pmlock_shared SHARED $<TARGET_OBJECTS:pmlock_front>)
pmlock_link_shared(pmlock_shared "${go_object}")
set_target_properties(pmlock_shared PROPERTIES EXPORT_NAME pmlock VERSION ${PROJECT_VERSION} SOVERSION ${abi})

# Linking the parts into one object lets every name but ours become local.
pmlock_c(pmlock_nodelete OBJECT "${bridge}/static/nodelete.c")
set(whole "${PROJECT_BINARY_DIR}/pmlock.o")
set(parts $<TARGET_OBJECTS:pmlock_front> $<TARGET_OBJECTS:pmlock_runtime> $<TARGET_OBJECTS:pmlock_nodelete> "${go_object}")
add_custom_command(OUTPUT "${whole}"
  COMMAND "${CMAKE_LINKER}" -r -o "${whole}" ${parts}
  COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=pmlock_*" "${whole}"
  DEPENDS pmlock_front pmlock_runtime pmlock_nodelete ${parts}
  COMMAND_EXPAND_LISTS VERBATIM)
add_custom_target(pmlock_whole DEPENDS "${whole}")
add_library(pmlock_static STATIC "${whole}")
add_dependencies(pmlock_static pmlock_whole)
set_target_properties(pmlock_static PROPERTIES LINKER_LANGUAGE C)
target_link_libraries(pmlock_static INTERFACE pmem pthread)

# Users see the public headers alone, in the build tree as after installing.
configure_file("${bridge}/pmlock.h" include/pmlock.h COPYONLY)
configure_file("${bridge}/pmlock.hpp" include/pmlock.hpp COPYONLY)
foreach(target pmlock_shared pmlock_static)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME pmlock)
  target_include_directories(${target} INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
endforeach()
add_library(pmlock::pmlock ALIAS pmlock_shared)
add_library(pmlock::pmlock_static ALIAS pmlock_static)

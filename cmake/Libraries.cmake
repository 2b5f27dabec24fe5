# The libraries. One Go archive goes into both kinds:
#
#   libpmlock.so     the front, which loads libpmlock-go.so.0 at first use
#   libpmlock.a      the front and the archive, as one object

find_package(Threads REQUIRED)
find_library(PMEM_LIBRARY pmem)
if(NOT PMEM_LIBRARY)
  message(FATAL_ERROR "libpmem is missing. On Debian: apt-get install libpmem-dev")
endif()

set(abi 0) # the soname's number, which changes only if compiled programs would break
set(bridge "${PROJECT_SOURCE_DIR}/cbridge")
set(go_part "libpmlock-go.so.${abi}")

# Preemption by signal would take SIGURG from the host, and end its system calls.
set(go_archive "${PROJECT_BINARY_DIR}/go/cbridge.a")
go_build(pmlock_go_archive ./cbridge "${go_archive}"
  -buildmode=c-archive "-ldflags=-X runtime.godebugDefault=asyncpreemptoff=1")

# Neither library may be unloaded: Go's threads and our fork handler would remain.
function(pmlock_link_exporting target map)
  target_link_options(${target} PRIVATE "-Wl,--version-script=${map}" LINKER:-z,nodelete LINKER:-z,defs)
  set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS "${map}")
endfunction()

# The archive as one object, whose constructor is left for front/launch.c to call.
# nocancel.c explains --wrap.
set(go_object "${PROJECT_BINARY_DIR}/go/cbridge.o")
add_custom_command(OUTPUT "${go_object}"
  COMMAND "${CMAKE_LINKER}" -r -d --wrap=close -o "${go_object}" --whole-archive "${go_archive}"
  COMMAND "${CMAKE_OBJCOPY}" --rename-section .init_array=.data.rel.ro.constructor,alloc,load,data,contents
    --add-symbol pmlock_go_constructor=.data.rel.ro.constructor:0,global,object "${go_object}"
  DEPENDS pmlock_go_archive "${go_archive}"
  VERBATIM)

add_library(pmlock_go MODULE "${go_object}")
set_target_properties(pmlock_go PROPERTIES
  LINKER_LANGUAGE C PREFIX "" OUTPUT_NAME "${go_part}" SUFFIX "")
target_link_libraries(pmlock_go PRIVATE "${PMEM_LIBRARY}" Threads::Threads)
target_link_options(pmlock_go PRIVATE "LINKER:-soname,${go_part}")
pmlock_link_exporting(pmlock_go "${bridge}/backend.map")

# Users see pmlock.h alone, in the build tree as after installing.
configure_file("${bridge}/pmlock.h" include/pmlock.h COPYONLY)

# pmlock_front(TARGET KIND LOADER) builds the front around shared.c or static.c.
function(pmlock_front target kind loader)
  set(sources calls.c launch.c runtime.c signals.c text.c ${loader})
  list(TRANSFORM sources PREPEND "${bridge}/front/")
  add_library(${target} ${kind} ${sources})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE "${bridge}")
  target_compile_definitions(${target} PRIVATE
    _GNU_SOURCE PMLOCK_GO_PART="${go_part}" PMLOCK_VERSION_TEXT="${PROJECT_VERSION}")
  target_link_libraries(${target} PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
endfunction()

pmlock_front(pmlock_shared SHARED shared.c)
add_dependencies(pmlock_shared pmlock_go)
set_target_properties(pmlock_shared PROPERTIES
  EXPORT_NAME pmlock VERSION ${PROJECT_VERSION} SOVERSION ${abi})
pmlock_link_exporting(pmlock_shared "${bridge}/front/pmlock.map")

# Linking the parts into one object lets every name but ours become local.
pmlock_front(pmlock_static_front OBJECT static.c)
target_compile_options(pmlock_static_front PRIVATE -fno-lto)
set(whole "${PROJECT_BINARY_DIR}/pmlock.o")
add_custom_command(OUTPUT "${whole}"
  COMMAND "${CMAKE_LINKER}" -r -o "${whole}" $<TARGET_OBJECTS:pmlock_static_front> "${go_object}"
  COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=pmlock_*"
    --localize-symbol=pmlock_backend --localize-symbol=pmlock_go_constructor "${whole}"
  DEPENDS pmlock_static_front $<TARGET_OBJECTS:pmlock_static_front> pmlock_go "${go_object}"
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(pmlock_static STATIC "${whole}")
set_target_properties(pmlock_static PROPERTIES LINKER_LANGUAGE C)
target_link_libraries(pmlock_static INTERFACE pmem pthread)

foreach(target pmlock_shared pmlock_static)
  set_target_properties(${target} PROPERTIES OUTPUT_NAME pmlock)
  target_include_directories(${target} INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
endforeach()
add_library(pmlock::pmlock ALIAS pmlock_shared)
add_library(pmlock::pmlock_static ALIAS pmlock_static)

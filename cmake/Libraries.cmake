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
# The front chooses the number of processors, so Go need not watch the cgroup's.
set(go_archive "${PROJECT_BINARY_DIR}/go/cbridge.a")
go_build(pmlock_go_archive ./cbridge "${go_archive}" -buildmode=c-archive
  "-ldflags=-X runtime.godebugDefault=asyncpreemptoff=1,containermaxprocs=0,updatemaxprocs=0")

# Neither library may be unloaded: Go's threads and our fork handler would remain.
function(pmlock_link_exporting target map)
  target_link_options(${target} PRIVATE "-Wl,--version-script=${map}" LINKER:-z,nodelete LINKER:-z,defs)
  set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS "${map}")
endfunction()

# The archive as one object, opened up for cbridge/runtime, which calls its constructor.
set(go_object "${PROJECT_BINARY_DIR}/go/cbridge.o")
add_custom_command(OUTPUT "${go_object}"
  COMMAND "${CMAKE_LINKER}" -r -d -T "${bridge}/runtime/image.ld"
    --wrap=close --wrap=mmap --wrap=pthread_atfork --wrap=pthread_create --wrap=pthread_key_create
    -o "${go_object}" --whole-archive "${go_archive}"
  COMMAND "${CMAKE_OBJCOPY}" --rename-section .init_array=.data.rel.ro.constructor,alloc,load,data,contents
    --add-symbol pmlock_go_constructor=.data.rel.ro.constructor:0,global,object
    --globalize-symbol=runtime.sigtable --globalize-symbol=runtime.tlsg --globalize-symbol=runtime.tls_g "${go_object}"
  DEPENDS pmlock_go_archive "${go_archive}" "${bridge}/runtime/image.ld"
  VERBATIM)

# pmlock_c(TARGET KIND FOLDER SOURCE...) builds C files of the library.
function(pmlock_c target kind folder)
  list(TRANSFORM ARGN PREPEND "${bridge}/${folder}/")
  add_library(${target} ${kind} ${ARGN})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE "${bridge}")
  target_compile_definitions(${target} PRIVATE
    _GNU_SOURCE PMLOCK_GO_PART="${go_part}" PMLOCK_VERSION_TEXT="${PROJECT_VERSION}")
  target_compile_options(${target} PRIVATE -fno-lto)
  target_link_libraries(${target} PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
endfunction()

set(runtime_sources forks.c image.c launch.c memory.c nocancel.c signals.c threads.c)
pmlock_c(pmlock_runtime OBJECT runtime ${runtime_sources})

add_library(pmlock_go MODULE "${go_object}" $<TARGET_OBJECTS:pmlock_runtime>)
set_target_properties(pmlock_go PROPERTIES
  LINKER_LANGUAGE C PREFIX "" OUTPUT_NAME "${go_part}" SUFFIX "")
target_link_libraries(pmlock_go PRIVATE "${PMEM_LIBRARY}" Threads::Threads)
target_link_options(pmlock_go PRIVATE "LINKER:-soname,${go_part}")
pmlock_link_exporting(pmlock_go "${bridge}/backend.map")

# Users see pmlock.h alone, in the build tree as after installing.
configure_file("${bridge}/pmlock.h" include/pmlock.h COPYONLY)

set(front_sources area.c calls.c fault.c flush.c journal.c locking.c passage.c readers.c start.c text.c visit.c waiting.c)
pmlock_c(pmlock_shared SHARED front ${front_sources} shared.c)
add_dependencies(pmlock_shared pmlock_go)
set_target_properties(pmlock_shared PROPERTIES
  EXPORT_NAME pmlock VERSION ${PROJECT_VERSION} SOVERSION ${abi})
pmlock_link_exporting(pmlock_shared "${bridge}/front/pmlock.map")

# Linking the parts into one object lets every name but ours become local.
pmlock_c(pmlock_static_front OBJECT front ${front_sources} static.c)
set(whole "${PROJECT_BINARY_DIR}/pmlock.o")
set(parts $<TARGET_OBJECTS:pmlock_static_front> $<TARGET_OBJECTS:pmlock_runtime> "${go_object}")
add_custom_command(OUTPUT "${whole}"
  COMMAND "${CMAKE_LINKER}" -r -o "${whole}" ${parts}
  COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=pmlock_*"
    --localize-symbol=pmlock_backend --localize-symbol=pmlock_runtime "--localize-symbol=pmlock_go_*" "${whole}"
  DEPENDS pmlock_static_front pmlock_go ${parts}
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

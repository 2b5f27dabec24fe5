# The C tests and the example. Neither is installed.

add_compile_definitions(_GNU_SOURCE GOPEER="${CMAKE_CURRENT_BINARY_DIR}/gopeer"
  TESTDATA="${PROJECT_SOURCE_DIR}/locks/testdata")
go_build(pmlock_gopeer ./tests/c/gopeer "${CMAKE_CURRENT_BINARY_DIR}/gopeer")

function(program name library)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE ${library} Threads::Threads)
endfunction()

program(counter pmlock::pmlock "${PROJECT_SOURCE_DIR}/examples/c/counter.c")
program(shards pmlock::pmlock "${PROJECT_SOURCE_DIR}/examples/c/shards.c")

# Tests gain nothing from optimising, and compile sooner without.
add_compile_options(-O0)

# The library again, with the front under the sanitizers and the Go part checking its lock order.
# Older sanitizer runtimes can fail to start in a position-independent program.
pmlock_go_part(checked_go checked_object lockorder)
pmlock_c(pmlock_asan SHARED ${front_sources})
pmlock_link_shared(pmlock_asan "${checked_object}")
add_dependencies(pmlock_asan checked_go)
target_include_directories(pmlock_asan INTERFACE "${PROJECT_BINARY_DIR}/include")
target_compile_options(pmlock_asan PUBLIC -fsanitize=address,undefined -fno-sanitize-recover=all)
target_link_options(pmlock_asan PUBLIC -fsanitize=address,undefined INTERFACE -no-pie)
program(counter_asan pmlock_asan "${PROJECT_SOURCE_DIR}/examples/c/counter.c")

add_library(harness OBJECT harness.c fixtures.c)
set(call_tests pool_test.c attach_test.c lock_test.c journal_test.c sharing_test.c handle_test.c thread_test.c
  medley_test.c ending_test.c group_test.c backup_test.c)
add_library(calls OBJECT ${call_tests})
add_library(process OBJECT signal_test.c fork_test.c limit_test.c clock_test.c loan_test.c
  sigbus_test.c reentry_test.c closefrom_test.c commit_test.c)
foreach(objects harness calls process)
  target_include_directories(${objects} PUBLIC "${PROJECT_BINARY_DIR}/include")
endforeach()

function(suite name library)
  program(test_${name} "harness;${library}" ${ARGN})
  add_test(NAME ${name} COMMAND test_${name})
endfunction()

suite(shared "calls;process;pmlock::pmlock")
suite(static "calls;process;pmlock::pmlock_static")
suite(asan pmlock_asan ${call_tests} signal_test.c)
# The signal cases expect the default handlers and stacks.
set_tests_properties(asan PROPERTIES ENVIRONMENT
  ASAN_OPTIONS=handle_segv=0:handle_sigbus=0:handle_sigfpe=0:use_sigaltstack=0)
suite(runtime "pmlock::pmlock;${CMAKE_DL_LIBS}" runtime_test.c)
suite(kill pmlock::pmlock kill_test.c)
suite(kill_asan pmlock_asan kill_test.c)
add_dependencies(test_kill pmlock_gopeer)
add_dependencies(test_kill_asan pmlock_gopeer)

# script(NAME [ARGUMENT...]) runs NAME.sh, or the file in script_NAME.
function(script name)
  if(NOT script_${name})
    set(script_${name} "${CMAKE_CURRENT_SOURCE_DIR}/${name}.sh")
  endif()
  add_test(NAME ${name} COMMAND "${CMAKE_COMMAND}" -E env
    "SOURCE=${PROJECT_SOURCE_DIR}" "BUILD=${PROJECT_BINARY_DIR}" "VERSION=${PROJECT_VERSION}"
    "CC=${CMAKE_C_COMPILER}" "GO=${GO_EXECUTABLE}" "CMAKE=${CMAKE_COMMAND}" "CPACK=${CMAKE_CPACK_COMMAND}"
    sh "${script_${name}}" ${ARGN})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

script(example $<TARGET_FILE:counter_asan>)
script(excerpts)
script(exports)
script(go_object "${go_object}")
script(released)
script(musl)
script(python)
script(crashtest)
script(installed)
script(package)
script(shards $<TARGET_FILE:shards>)
script(plugins)
script(tsan)
script(valgrind)
script(untested_go)
set(script_service "${PROJECT_SOURCE_DIR}/tests/service/library.sh")
script(service)

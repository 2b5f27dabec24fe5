# cbridge/runtime relies on the insides of the Go runtime. With a Go release that has not been
# tested, the libraries are made only after the tests of those assumptions have passed.

if(NOT DEFINED PMLOCK_TESTED_GO)
  set(PMLOCK_TESTED_GO 1.26 1.27)
endif()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${go_root}/VERSION")
execute_process(COMMAND "${go_root}/bin/go" env GOVERSION OUTPUT_VARIABLE go_version)
string(REGEX MATCH "[0-9]+\\.[0-9]+" go_version "${go_version}")
if(go_version IN_LIST PMLOCK_TESTED_GO)
  return()
endif()

list(JOIN PMLOCK_TESTED_GO " or " tested)
if(CMAKE_CROSSCOMPILING)
  message(FATAL_ERROR "Go ${go_version} has not been tested, and a cross build cannot test it. Use Go ${tested}. "
    "Or build natively once, and if that succeeds pass -DPMLOCK_TESTED_GO=${go_version}.")
endif()
message(WARNING "Go ${go_version} has not been tested with pmlock's C library. "
  "The build will test what the library assumes of it. If that fails, use Go ${tested}.")

set(cases harness.c fixtures.c runtime_test.c fork_test.c limit_test.c)
list(TRANSFORM cases PREPEND "${PROJECT_SOURCE_DIR}/tests/c/")
pmlock_c(pmlock_go_test_cases OBJECT ${cases})
add_executable(pmlock_go_test $<TARGET_OBJECTS:pmlock_go_test_cases> "${whole}")
add_dependencies(pmlock_go_test pmlock_whole)
target_link_libraries(pmlock_go_test PRIVATE "${PMEM_LIBRARY}" Threads::Threads ${CMAKE_DL_LIBS})
add_custom_command(OUTPUT go/tested
  COMMAND sh "${PROJECT_SOURCE_DIR}/tests/c/go_object.sh" "${go_object}"
  COMMAND pmlock_go_test
  COMMAND "${CMAKE_COMMAND}" -E touch go/tested
  DEPENDS pmlock_go_test
  COMMENT "Testing the runtime of Go ${go_version}")
add_custom_target(pmlock_go_tested DEPENDS go/tested)
add_dependencies(pmlock_shared pmlock_go_tested)
add_dependencies(pmlock_static pmlock_go_tested)

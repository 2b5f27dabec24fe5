# The programs that the tests in the directory above trace, to pin the front to Go.

if(NOT CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  return()
endif()

# The front again, with a switch at each flush and fence.
pmlock_c(pmlock_mutant SHARED ${front_sources})
pmlock_link_shared(pmlock_mutant "${go_object}")
target_compile_options(pmlock_mutant PRIVATE -O1 -g0 "SHELL:-include \"${CMAKE_CURRENT_SOURCE_DIR}/mutant.h\"")
target_include_directories(pmlock_mutant INTERFACE "${PROJECT_BINARY_DIR}/include")

add_executable(twin traced.c)
add_executable(twin_mutant traced.c)
target_link_libraries(twin PRIVATE pmlock::pmlock)
target_link_libraries(twin_mutant PRIVATE pmlock_mutant)

add_test(NAME twins COMMAND "${GO_EXECUTABLE}" test -C "${PROJECT_SOURCE_DIR}" -count=1 -run Twin ./tests/instructions)
set_tests_properties(twins PROPERTIES TIMEOUT 600
  ENVIRONMENT "PMLOCK_TWIN=$<TARGET_FILE:twin>;PMLOCK_TWIN_MUTANT=$<TARGET_FILE:twin_mutant>")

# The tests of pmlock.hpp, and the examples in examples/cpp and examples/libpmem.

enable_language(CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_options(-O0 -g0) # to compile sooner

add_executable(test_cpp mutex_test.cpp)
# Users' own warnings reach a header.
target_compile_options(test_cpp PRIVATE -Wpedantic -Wshadow -Wconversion -Wold-style-cast)
add_executable(bank "${PROJECT_SOURCE_DIR}/examples/cpp/bank.cpp" kill_at.c)
target_link_options(bank PRIVATE LINKER:--wrap=pmlock_unlock)
add_executable(transfer "${PROJECT_SOURCE_DIR}/examples/libpmem/transfer.c" kill_at.c)
target_link_options(transfer PRIVATE LINKER:--wrap=pmlock_unlock,--wrap=pmem_persist,--wrap=pmem_msync)
target_compile_definitions(transfer PRIVATE WITH_LIBPMEM)
target_link_libraries(transfer PRIVATE "${PMEM_LIBRARY}")
foreach(program test_cpp bank transfer)
  target_link_libraries(${program} PRIVATE pmlock::pmlock Threads::Threads)
endforeach()

add_test(NAME cpp COMMAND test_cpp)
add_test(NAME cpp_example COMMAND sh "${CMAKE_CURRENT_SOURCE_DIR}/bank.sh" $<TARGET_FILE:bank>)
add_test(NAME libpmem_example COMMAND sh "${CMAKE_CURRENT_SOURCE_DIR}/transfer.sh" $<TARGET_FILE:transfer>)
set_tests_properties(cpp cpp_example libpmem_example PROPERTIES TIMEOUT 300)

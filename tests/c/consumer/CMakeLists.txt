# A user's project. installed.sh copies it out of the checkout, with the example.
cmake_minimum_required(VERSION 3.18)
project(consumer C)

find_package(pmlock 0.1 REQUIRED)

add_executable(shared counter.c)
target_link_libraries(shared PRIVATE pmlock::pmlock)

add_executable(static counter.c)
target_link_libraries(static PRIVATE pmlock::pmlock_static)

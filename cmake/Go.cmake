# Building Go packages from CMake.

find_program(GO_EXECUTABLE go PATHS /usr/local/go/bin)
if(NOT GO_EXECUTABLE)
  message(FATAL_ERROR "Go is missing. Put it on PATH, or pass -DGO_EXECUTABLE=/path/to/go.")
endif()

# go_build(TARGET PACKAGE OUTPUT [FLAG...])
#
# Only Go knows what is out of date, so it always runs. OUTPUT is touched only when
# it changes. Version control is not asked: git refuses another user's clone.
function(go_build target package output)
  set(fresh "${CMAKE_CURRENT_BINARY_DIR}/go/${target}")
  add_custom_target(${target} ALL
    COMMAND "${CMAKE_COMMAND}" -E env CGO_ENABLED=1
      ${GO_EXECUTABLE} build -buildvcs=false -trimpath ${ARGN} -o "${fresh}" ${package}
    COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${fresh}" "${output}"
    BYPRODUCTS "${output}" "${fresh}"
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMENT "Building Go package ${package}"
    VERBATIM)
endfunction()

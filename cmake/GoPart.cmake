# The Go part of the library, as one object that cbridge/runtime can start and restart.

# The runtime is built with the files in cbridge/runtime/_overlay. Go refuses an overlay on its
# module cache, where a toolchain that it has downloaded lies, so it gets its own root by a link.
execute_process(COMMAND "${GO_EXECUTABLE}" env GOROOT WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  OUTPUT_VARIABLE real_root OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "${GO_EXECUTABLE} cannot build pmlock. Install the Go release in go.mod, or a later one.")
endif()
set(go_root "${PROJECT_BINARY_DIR}/go/_root")
set(overlay "${PROJECT_BINARY_DIR}/go/overlay.json")
file(GLOB replacements RELATIVE "${bridge}/runtime/_overlay" "${bridge}/runtime/_overlay/*")
list(TRANSFORM replacements REPLACE ".+" "\"${go_root}/src/runtime/\\0\": \"${bridge}/runtime/_overlay/\\0\"")

# These loops of the runtime wait for another thread without yielding, so a real-time caller
# that has preempted that thread would spin for ever. See _overlay/yield.go.
function(yield_in_loop file head)
  file(READ "${real_root}/src/runtime/${file}" text)
  string(REPLACE "${head}" "${head} osyield()" text "${text}")
  file(WRITE "${PROJECT_BINARY_DIR}/go/_patched/${file}" "${text}")
  set(replacements ${replacements} "\"${go_root}/src/runtime/${file}\": \"${PROJECT_BINARY_DIR}/go/_patched/${file}\"" PARENT_SCOPE)
endfunction()
yield_in_loop(mspanset.go "for s == nil {")
yield_in_loop(proc.go "for !gp.atomicstatus.CompareAndSwap(_Grunning, _Gscan|_Gpreempted) {")

list(JOIN replacements ", " replacements)
file(WRITE "${overlay}" "{\"Replace\": {${replacements}}}\n")
file(CREATE_LINK "${real_root}" "${go_root}" SYMBOLIC)

# pmlock_go_part(TARGET VARIABLE [TAG]) sets VARIABLE to the object, which TARGET makes.
# The declarations of its functions go to go/TARGET.include/exports.h.
function(pmlock_go_part target variable)
  set(base "${CMAKE_CURRENT_BINARY_DIR}/go/${target}")
  set(GO_EXECUTABLE "GOROOT=${go_root}" "${go_root}/bin/go")
  # Preemption by signal would take SIGURG from the host, and end its system calls.
  # The front chooses the number of processors, so Go need not watch the cgroup's.
  go_build(${target}_archive ./cbridge "${base}.a" -buildmode=c-archive "-tags=clibrary,${ARGN}"
    -overlay "${overlay}" "-asmflags=runtime=-D runtime·osyield=runtime·schedYield"
    "-ldflags=-X runtime.godebugDefault=asyncpreemptoff=1,containermaxprocs=0,updatemaxprocs=0")
  add_custom_command(OUTPUT "${base}.o"
    COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${base}_archive.h" "${base}.include/exports.h"
    COMMAND "${CMAKE_LINKER}" -r -d -T "${bridge}/runtime/image.ld"
      --wrap=mmap --wrap=malloc --wrap=pthread_atfork --wrap=pthread_create --wrap=pthread_key_create
      --wrap=pthread_getattr_np --wrap=sigaction
      -o "${base}.o" --whole-archive "${base}.a"
    COMMAND "${CMAKE_OBJCOPY}" --rename-section .init_array=.data.rel.ro.constructor,alloc,load,data,contents
      --add-symbol go_constructor=.data.rel.ro.constructor:0,global,object
      --globalize-symbol=runtime.sigtable --globalize-symbol=runtime.tlsg --globalize-symbol=runtime.tls_g "${base}.o"
    BYPRODUCTS "${base}.include/exports.h"
    DEPENDS ${target}_archive "${base}.a" "${bridge}/runtime/image.ld"
    VERBATIM)
  add_custom_target(${target} DEPENDS "${base}.o")
  set(${variable} "${base}.o" PARENT_SCOPE)
endfunction()

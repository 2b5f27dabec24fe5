# The Go part of the library, as one object that cbridge/runtime can start and restart.

# pmlock_go_part(TARGET VARIABLE [FLAG...]) sets VARIABLE to the object, which TARGET makes.
# The declarations of its functions go to go/TARGET.include/exports.h.
function(pmlock_go_part target variable)
  set(base "${CMAKE_CURRENT_BINARY_DIR}/go/${target}")
  # Preemption by signal would take SIGURG from the host, and end its system calls.
  # The front chooses the number of processors, so Go need not watch the cgroup's.
  go_build(${target}_archive ./cbridge "${base}.a" -buildmode=c-archive ${ARGN}
    "-ldflags=-X runtime.godebugDefault=asyncpreemptoff=1,containermaxprocs=0,updatemaxprocs=0")
  add_custom_command(OUTPUT "${base}.o"
    COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${base}_archive.h" "${base}.include/exports.h"
    COMMAND "${CMAKE_LINKER}" -r -d -T "${bridge}/runtime/image.ld"
      --wrap=mmap --wrap=pthread_atfork --wrap=pthread_create --wrap=pthread_key_create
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

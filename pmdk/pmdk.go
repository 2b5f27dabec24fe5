// Package pmdk binds the parts of libpmem that pmlock uses: mapping a file or
// device, telling what kind of medium it is, and flushing on architectures for
// which package flush has no instructions of its own.
//
// It is the only package that links libpmem.
package pmdk

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
#cgo LDFLAGS: -lpmem
#include <errno.h>
#include <libpmem.h>
#include <stdio.h>
#include <sys/auxv.h>

typedef struct {
	void *addr;
	size_t len;
	int err;
	char msg[256];
} pmdk_result;

// pmem_errormsg is thread-local and a goroutine may change threads between two
// cgo calls, so each wrapper copies the message before it returns.
static void pmdk_fail(pmdk_result *r) {
	r->err = errno ? errno : EINVAL;
	snprintf(r->msg, sizeof r->msg, "%s", pmem_errormsg());
}

static pmdk_result pmdk_map(const char *path) {
	pmdk_result r = {0};
	r.addr = pmem_map_file(path, 0, 0, 0, &r.len, NULL);
	if (r.addr == NULL)
		pmdk_fail(&r);
	return r;
}

static pmdk_result pmdk_unmap(void *addr, size_t len) {
	pmdk_result r = {0};
	if (pmem_unmap(addr, len) != 0)
		pmdk_fail(&r);
	return r;
}

// Not pmem_persist, which obeys PMEM_NO_FLUSH: one process's environment must not
// void the others' durability.
static void pmdk_persist(const void *addr, size_t len) {
	pmem_deep_flush(addr, len);
	pmem_drain();
}
*/
import "C"

import (
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/internal/streams"
)

// Map maps the whole of an existing file or Device DAX for reading and writing.
// It never creates or resizes: PMEM_FILE_CREATE would truncate a file that
// another process has just filled.
func Map(path string) ([]byte, error) {
	name, err := syscall.BytePtrFromString(path)
	if err != nil {
		return nil, fmt.Errorf("the path %q has a NUL in it: %w", path, err)
	}
	defer streams.Reserve()() // libpmem opens the file for writing
	r := C.pmdk_map((*C.char)(unsafe.Pointer(name)))
	if r.err != 0 {
		return nil, failure("pmem_map_file", &r)
	}
	return unsafe.Slice((*byte)(r.addr), r.len), nil
}

// Unmap undoes Map. It takes the slice that Map returned.
func Unmap(mapping []byte) error {
	r := C.pmdk_unmap(unsafe.Pointer(unsafe.SliceData(mapping)), C.size_t(len(mapping)))
	if r.err != 0 {
		return failure("pmem_unmap", &r)
	}
	return nil
}

// Persist flushes part of a mapping from the CPU's caches and waits for it.
func Persist(part []byte) {
	C.pmdk_persist(unsafe.Pointer(unsafe.SliceData(part)), C.size_t(len(part)))
}

// HasAutoFlush reports whether the platform saves the CPU's caches when power
// fails (eADR). As in libpmem, PMEM_NO_FLUSH=0 says not to count on that.
func HasAutoFlush() bool { return getenv("PMEM_NO_FLUSH") != "0" && platformFlushes() }

// getenv ignores the environment of a program that has more rights than its caller.
func getenv(name string) string {
	if C.getauxval(C.AT_SECURE) != 0 {
		return ""
	}
	return os.Getenv(name)
}

// platformFlushes is replaced by tests, since few machines do.
var platformFlushes = func() bool {
	defer streams.Reserve()()
	return C.pmem_has_auto_flush() == 1
}

func failure(call string, r *C.pmdk_result) error {
	return fmt.Errorf("%s: %q: %w", call, C.GoString(&r.msg[0]), syscall.Errno(r.err))
}

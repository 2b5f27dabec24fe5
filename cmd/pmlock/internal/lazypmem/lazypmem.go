// Package lazypmem keeps the command that imports it from loading libpmem until it
// meets persistent memory.
//
// libpmem brings eight more libraries with it, libcrypto among them, and loading those
// takes nearly as long as a whole run of flock(1). So lazypmem.c defines the functions
// that package pmdk calls, and the linker then has no use for the library.
package lazypmem

// #cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
// #cgo LDFLAGS: -Wl,--as-needed -ldl
import "C"

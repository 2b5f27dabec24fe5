// The build puts this file in place of the Go runtime's own. That one sleeps on an epoll
// descriptor and is woken through an eventfd. A host that closes both, as closefrom does,
// would be ended by Go, or have its own files written to. The library has only timers to
// wait for, so a futex does. The runtime's netpoll.go says what these functions must do.

package runtime

import "internal/runtime/atomic"

// pmlockWoken is 1 from a netpollBreak until the poller has seen it.
var pmlockWoken uint32

func netpollinit() {}

func netpollIsPollDescriptor(uintptr) bool { return false }

// netpollopen refuses as epoll does for a regular file, so that package os blocks instead.
func netpollopen(uintptr, *pollDesc) uintptr {
	const EPERM = 1
	return EPERM
}

func netpollclose(uintptr) uintptr { return 0 }

func netpollarm(*pollDesc, int) {}

func netpollBreak() {
	if atomic.Xchg(&pmlockWoken, 1) == 0 {
		futexwakeup(&pmlockWoken, 1)
	}
}

func netpoll(delay int64) (gList, int32) {
	if delay != 0 {
		futexsleep(&pmlockWoken, 0, delay)
		atomic.Store(&pmlockWoken, 0)
	}
	return gList{}, 0
}

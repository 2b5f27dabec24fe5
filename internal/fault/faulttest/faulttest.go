// Package faulttest makes the kernel refuse things, for tests of error paths.
// Each refusal is confined to one thread, which ends with the call.
package faulttest

import (
	"runtime"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Failing runs f while one system call fails with errno, and returns f's error.
// It skips the test where there is no seccomp, as under an emulator.
func Failing(t testing.TB, call uint32, errno unix.Errno, f func() error) error {
	t.Helper()
	refused, err := onThread(func() error { return filter(call, errno) }, f)
	if refused != nil {
		t.Skipf("cannot install a seccomp filter: %v", refused)
	}
	return err
}

// Unprivileged runs f with no capabilities, so that permission bits bind root too.
func Unprivileged(t testing.TB, f func() error) error {
	t.Helper()
	refused, err := onThread(func() error {
		var none [2]unix.CapUserData
		return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
	}, f)
	if refused != nil {
		t.Skipf("cannot drop capabilities: %v", refused)
	}
	return err
}

func onThread(restrict, f func() error) (refused, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the runtime does not reuse the thread
		if refused = restrict(); refused == nil {
			err = f()
		}
	}()
	<-done
	return refused, err
}

func filter(call uint32, errno unix.Errno) error {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	whole := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	if _, _, e := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&whole))); e != 0 {
		return e
	}
	return nil
}

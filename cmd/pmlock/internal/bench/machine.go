package bench

import (
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// describeMachine leaves out what it cannot find.
func describeMachine() string {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	cpu := runtime.GOARCH
	if _, rest, ok := strings.Cut(string(cpuinfo), "model name\t: "); ok {
		cpu, _, _ = strings.Cut(rest, "\n")
	}
	if strings.Contains(string(cpuinfo), " hypervisor") {
		cpu += " (virtual machine)"
	}
	var system unix.Utsname
	_ = unix.Uname(&system)
	kernel := unix.ByteSliceToString(system.Release[:])
	kernel = strings.TrimSuffix(kernel, strings.TrimLeft(kernel, "0123456789."))
	return fmt.Sprintf("%s, CPUs: %d, Linux %s, %s", cpu, runtime.NumCPU(), kernel, runtime.Version())
}

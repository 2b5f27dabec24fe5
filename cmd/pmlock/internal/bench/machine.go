package bench

import (
	"fmt"
	"os"
	"regexp"
	"runtime"

	"golang.org/x/sys/unix"
)

// describeMachine leaves out what it cannot find.
func describeMachine() string {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	cpu := runtime.GOARCH
	if model := regexp.MustCompile(`(?m)^model name\s*: (.+)$`).FindSubmatch(cpuinfo); model != nil {
		cpu = string(model[1])
	}
	if regexp.MustCompile(`\bhypervisor\b`).Match(cpuinfo) {
		cpu += " (virtual machine)"
	}
	var system unix.Utsname
	_ = unix.Uname(&system)
	kernel := regexp.MustCompile(`^[0-9.]*`).Find(system.Release[:])
	return fmt.Sprintf("%s, CPUs: %d, Linux %s, %s", cpu, runtime.NumCPU(), kernel, runtime.Version())
}

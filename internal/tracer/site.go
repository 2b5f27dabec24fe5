package tracer

import (
	"fmt"
	"runtime"
	"strings"
	"unicode"
)

// Site is where in the program an event happened.
type Site struct {
	Call    string // the library's method, such as "Persist"
	Callers string // in Go, the program's innermost files and lines, one on a line
}

const mostCallers = 3

// cCalls gives the names that a user knows to the steps of the C library's calls.
var cCalls = map[string]string{
	"Begin": "Lock", "BeginUnconfirmed": "Lock", "ConfirmWith": "Lock", "Resume": "Lock", "GiveUp": "Lock", "Abort": "Lock",
	"Read": "RLock", "Commit": "Unlock", "Arrive": "Attach", "Step": "Attach",
	"JoinCondition": "Wait", "StepCondition": "Wait", "LeaveCondition": "Wait",
}

func here(kind Kind) (s Site) {
	var stack [48]uintptr
	var callers []string
	frames := runtime.CallersFrames(stack[:runtime.Callers(2, stack[:])])
	own, more := frames.Next()
	root := strings.TrimSuffix(own.File, "internal/tracer/tracer.go")
	for more && len(callers) < mostCallers {
		var f runtime.Frame
		f, more = frames.Next()
		// The file tells whose code it is. A closure of ours that is inlined is named after its caller.
		file, ours := strings.CutPrefix(f.File, root)
		switch {
		case ours && (strings.HasPrefix(file, "cbridge/") || strings.HasPrefix(file, "cmd/")):
			more = false // the program is not in Go
		case strings.HasPrefix(f.Function, "runtime."), strings.HasPrefix(f.Function, "testing."):
		case !ours || strings.HasPrefix(file, "examples/") || strings.HasSuffix(file, "_test.go"):
			callers = append(callers, fmt.Sprintf("%s:%d", f.File, f.Line))
		case len(callers) == 0 && strings.HasPrefix(f.Function, "github.com/pmlock/pmlock/locks."):
			if name := f.Function[strings.LastIndexByte(f.Function, '.')+1:]; cCalls[name] != "" {
				s.Call = cCalls[name]
			} else if unicode.IsUpper(rune(name[0])) {
				s.Call = name
			}
		}
	}
	if kind == RLocked && s.Call == "Lock" { // in C the two take the same steps
		s.Call = "RLock"
	}
	s.Callers = strings.Join(callers, "\n")
	return s
}

//go:build sim

package sim

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

// Site is a line of source. File is the package's directory and the file's name.
type Site struct {
	File string
	Line int
}

// NewSite returns the Site for a line of the file at path.
func NewSite(path string, line int) Site {
	return Site{File: filepath.Base(filepath.Dir(path)) + "/" + filepath.Base(path), Line: line}
}

func (s Site) String() string { return fmt.Sprintf("%s:%d", s.File, s.Line) }

type stack [6]uintptr

var knownSites sync.Map // stack to Site

// callSite returns the line that called into package mem.
func callSite() Site {
	var pcs stack
	const ours = 4 // Callers, callSite, issue and the closure in newProc
	n := runtime.Callers(ours, pcs[:])
	if site, ok := knownSites.Load(pcs); ok {
		return site.(Site)
	}
	for frames := runtime.CallersFrames(pcs[:n:n]); ; {
		frame, more := frames.Next()
		if !more || !strings.Contains(frame.Function, "/internal/mem.") {
			site := NewSite(frame.File, frame.Line)
			knownSites.Store(pcs, site)
			return site
		}
	}
}

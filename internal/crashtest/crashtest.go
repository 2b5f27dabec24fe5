// Package crashtest runs a program on a copy of a pool, and tries a check on the states
// that power loss could have left. It is behind pmlock crashtest and package lockstest.
//
// No store is instrumented. The program stands still at each barrier and at the ends of
// each section (package tracer), while the pages that it has touched are compared with
// their last known contents. That gives a recording: which lines changed, and when they
// were flushed. A line that has changed since its last flush may be left with any of the
// values that it has had, so each choice for such lines, at each barrier, is a state.
// SQLite's crash simulator and PMDK's pmreorder work in the same spirit.
//
//	copy.go, server.go      copy the pool, and hear the processes that use the copy
//	record.go, audit.go     make the recording, and find bytes that no call covers
//	states.go, plan.go      turn it into states, and choose among them
//	image.go, search.go     try the check on each
//	report.go, keep.go      say what was found, and save it for a replay
package crashtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks"
)

// Medium is the storage that a test models. Its value is the size of the unit that
// reaches the medium whole. Zero is the medium of the starting pool.
type Medium int

// The media.
const (
	Pmem Medium = flush.LineSize
	File Medium = pageSize
)

const pageSize = 4096

// DefaultTimeout is how long one run of a check may take.
const DefaultTimeout = 10 * time.Second

// Test is what to run, and how.
type Test struct {
	Pool     string // the starting pool, which is only read
	Workload func(ctx context.Context, path string) error
	// Check returns an error if the state is wrong. If it is nil, no state is tried.
	Check func(ctx context.Context, crash Crash) error
	// OnlyLibrary promises that Check writes to its pool through package locks alone.
	// Undoing what it wrote then takes no look at the rest.
	OnlyLibrary bool

	Medium   Medium
	Volatile []mem.Range // in the data
	States   int         // the most to try
	Seed     uint64
	Timeout  time.Duration

	Name string // kept with a failure, for a replay to recognise
	Keep string // where a failure's directory is made; "" is the temporary directory
	// Progress, if set, is told how many states are done.
	Progress func(done, total int)
}

// Crash is a state for a check.
type Crash struct {
	Path     string
	Mutexes  int
	Returned []Section // in the order of their return; not to be changed
}

// Section is one whose Unlock has returned.
type Section struct {
	Mutex    int
	Sequence uint64
}

// ErrLogged is for a Check that has said elsewhere why it fails. It is then not run again
// in search of a simpler state.
var ErrLogged = errors.New("see above")

// Abort is the error of a Check that has no verdict. It ends the test.
type Abort struct{ Err error }

func (a Abort) Error() string { return a.Err.Error() }
func (a Abort) Unwrap() error { return a.Err }

// Run carries out a test. A fault in the program is in the Result, and is no error.
func Run(ctx context.Context, t Test) (*Result, error) {
	src, err := readSource(t.Pool)
	if err != nil {
		return nil, err
	}
	result, err := t.run(ctx, &src)
	// Whoever has used the starting pool was not tested, and that may be why the test failed.
	if changed := src.unchanged(t.Pool); changed != nil {
		if err == nil && result.Kept != "" {
			_ = os.RemoveAll(result.Kept) // it only takes room
		}
		return nil, changed
	}
	return result, err
}

func (t *Test) run(ctx context.Context, src *source) (*Result, error) {
	r, err := record(ctx, t, src)
	if err != nil {
		return nil, err
	}
	if r.failed != nil {
		t.Check, r.notes = nil, append(r.notes, fmt.Sprintf("Besides, %v.", r.failed))
	}
	result := &Result{
		medium: r.medium, seed: t.Seed, checked: t.Check != nil, notes: r.notes, data: r.data,
		barriers: len(r.points) - 2, sections: len(r.returned), findings: r.findings,
	}
	if len(r.doubts) != 0 {
		result.notes = append(result.notes, result.describe(r.doubts.ranges())+" changed and was neither protected nor persisted. "+
			"That is a fault unless it was the work of a section that did not finish.")
	}
	if t.Check == nil && len(r.findings) == 0 {
		return result, nil
	}
	s, err := newSearch(t, r, result)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.run(ctx), s.image.close()); err != nil {
		return nil, err
	}
	return result, nil
}

func (t *Test) timeout() time.Duration { return cmp.Or(t.Timeout, DefaultTimeout) }

func (t *Test) progress(done, total int) {
	if t.Progress != nil {
		t.Progress(done, total)
	}
}

// volatile returns the volatile bytes as ranges of the pool.
func (t *Test) volatile(data mem.Range) (ranges, error) {
	var all ranges
	for _, r := range t.Volatile {
		if r.Offset < 0 || r.Size <= 0 || r.Size > data.Size-r.Offset {
			return nil, fmt.Errorf("%w: the volatile range %d:%d is no part of the %d bytes of data; give offsets in the data area",
				locks.ErrInvalid, r.Offset, r.End(), data.Size)
		}
		all = append(all, mem.Range{Offset: data.Offset + r.Offset, Size: r.Size})
	}
	return all.merged(1), nil
}

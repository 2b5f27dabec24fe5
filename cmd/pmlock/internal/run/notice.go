package run

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/pmlock/pmlock/locks"
)

// longWait is when a run says whom it is waiting for.
const longWait = time.Second

// noticeLongWait does that, unless stop is called first.
func (s *section) noticeLongWait() (stop func()) {
	if s.Notices == nil {
		return func() {}
	}
	done := make(chan struct{})
	timer := time.AfterFunc(longWait, func() {
		defer close(done)
		obstacle := "the users of an earlier pool of this name or of an older release, or a process that is opening the pool"
		if s.opened.Load() {
			obstacle = s.obstacle()
		}
		fmt.Fprintf(s.Notices, "pmlock: pool %q: waiting for %s\n", s.Path, obstacle)
	})
	return func() {
		if !timer.Stop() {
			<-done // or it could land in the command's output
		}
	}
}

// isBlank reports whether opening a file would create its pool.
func isBlank(path string) bool {
	file, err := os.Stat(path)
	return err != nil || file.Mode().IsRegular() && file.Size() == 0
}

// warnIfEmulated is for a pool that was created under a variable that may be a stray one.
func (s *section) warnIfEmulated() {
	if status, err := s.pool.Status(); err == nil && status.EmulatePmem && status.Medium == locks.MediumFile {
		fmt.Fprintf(s.Warnings, "pmlock: PMEM_IS_PMEM_FORCE=1 is set, so the new pool %q only emulates persistent memory and will "+
			"never survive power loss; if that was not meant, delete it and unset the variable\n", s.Path)
	}
}

func (r Request) obstacle() string {
	const unknown = "its other users"
	status, err := locks.Inspect(r.Path)
	if err != nil || r.Mutex >= len(status.Mutexes) {
		return unknown
	}
	if holder := status.Mutexes[r.Mutex].Holder; holder != nil {
		return fmt.Sprintf("mutex %d, held by %s", r.Mutex, describe(*holder))
	}
	if readers := status.Mutexes[r.Mutex].Readers; len(readers) != 0 {
		return fmt.Sprintf("mutex %d, held in shared mode by %d, among them %s", r.Mutex, len(readers), describe(readers[0]))
	}
	named := slices.IndexFunc(status.Attached, func(p locks.ParticipantStatus) bool { return p.Name == r.Name })
	switch {
	case len(status.Attaching) == 0:
		return unknown
	case r.Name != "" && named >= 0:
		return "the name of " + describe(status.Attached[named])
	}
	return fmt.Sprintf("one of its %d slots", status.Slots)
}

func describe(p locks.ParticipantStatus) string {
	who := fmt.Sprintf("%q", p.Name)
	if p.Name == "" {
		who = fmt.Sprintf("an anonymous participant in slot %d", p.Slot)
	}
	switch {
	case !p.Alive:
		return who + ", which is dead: restart that, or run pmlock release"
	case p.PID != 0:
		return who + " (" + p.Process() + ")"
	}
	return who
}

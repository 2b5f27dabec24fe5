package locks

import (
	"fmt"
	"strings"
	"syscall"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// A medium loses part of a pool by a bad block or by an unsafe shutdown. Check reports
// either, and Repair accepts it.

// checkMedium lists the bad blocks that a lock may need, and those that the kernel knows of.
func checkMedium(f *poolfile.File, s *state.State) error {
	span := func(offset, size int) poolfile.Span { return poolfile.Span{From: offset, To: offset + size} }
	needed := []poolfile.Span{span(0, s.DataOffset()), span(s.JournalBytes())}
	m := f.Mem()
	for n := range f.Header.Mutexes {
		// What keeps this from reading a journal is found below, or by the check of the lock state.
		_ = fault.Try(func() {
			for _, part := range s.Mutex(n).PendingParts(m) {
				needed = append(needed, span(s.DataOffset()+part.Offset, part.Size))
			}
		})
	}
	bad, err := f.Unreadable(needed...)
	if err != nil || len(bad) == 0 {
		return err
	}
	var places []string
	for _, b := range bad {
		places = append(places, describeSpan(s, b))
	}
	return fmt.Errorf("%w: the medium cannot be read at %s; %s", syscall.EIO, strings.Join(places, ", "), fault.AfterMediaError)
}

func describeSpan(s *state.State, b poolfile.Span) string {
	return fmt.Sprintf("bytes %d to %d (%s)", b.From, b.To-1, s.Describe(b.From, b.To))
}

// salvage makes all that a repair needs readable, and notes in the pool if anything was lost.
func (o RepairOptions) salvage(f *poolfile.File) error {
	s, shutdown := state.New(f.Header), f.CheckShutdown()
	var bad []poolfile.Span
	var err error
	if o.AcceptLoss {
		bad, err = f.Unreadable(poolfile.Span{To: f.Header.Size})
	} else {
		err = checkMedium(f, s)
	}
	if err != nil || shutdown == nil && !o.AcceptLoss {
		return err
	}
	if len(bad) != 0 && bad[0].From == 0 {
		return fault.UnreadableHeader(syscall.EIO)
	}
	if f.LossNoted() {
		o.report("what an earlier repair listed")
	} else if shutdown != nil {
		o.report("perhaps the last writes before an unsafe shutdown")
	}
	if err := f.NoteLoss(true); err != nil {
		return err
	}
	for _, b := range bad {
		o.report(describeSpan(s, b))
	}
	return f.Discard(bad)
}

func (o RepairOptions) report(what string) {
	if o.Lost != nil {
		o.Lost(what)
	}
}

// interruptAll ends the repair of a pool that has lost something.
func interruptAll(f *poolfile.File, s *state.State) error {
	m := f.Mem()
	for n := range f.Header.Mutexes {
		s.Mutex(n).Interrupt(m)
	}
	s.Repair(m, f.Session) // makes the records durable
	return f.NoteLoss(false)
}

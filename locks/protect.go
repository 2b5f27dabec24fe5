package locks

import (
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// Protect says that the holder is about to change these parts of [Pool.Data]. If
// the section is interrupted, the next holder finds them as they were. Once Unlock
// has returned, the changes are durable as far as the Persistence goes, without
// Persist. Parts may be empty, repeat and overlap.
//
// Each call costs one barrier, so pass together the parts that you know. A part
// takes the 8-byte words that it touches, and 24 bytes more, from a journal that has
// room for one part of [Options.JournalSize]. The same part again costs nothing.
//
// After ErrJournalFull or ErrInvalid nothing has changed, and the
// section may go on. After an error from the medium the mutex stays held, but the
// section cannot commit: Unlock returns that error, and leaves it interrupted.
//
// While a [Group] holds the mutex, this is that group's Protect.
func (mu *Mutex) Protect(parts ...[]byte) error {
	if mu.section.outside.has() {
		return mu.refuseOutsider()
	}
	if !mu.local.resume() && !mu.resumeInLine() {
		return mu.refusal(ErrNotHeld)
	}
	if mu.section.unconfirmed {
		mu.local.hold()
		return mu.refusal(ErrNotHeld)
	}
	if g := mu.section.group; g != nil && g.leader() != mu {
		mu.local.hold()
		return g.leader().Protect(parts...)
	}
	err := mu.me.pool.checkParts(parts)
	if err == nil {
		err = mu.protect(parts, false)
	}
	if mu.local.hold(); err == nil {
		return nil
	}
	if mu.me.failed.Load() {
		mu.me.shutMutexes(true)
	}
	return mu.wrap(err)
}

// resumeInLine waits for the local lock while the mutex is held, as it is when another of
// the section's goroutines is in Protect. It polls to keep the cost off every call.
func (mu *Mutex) resumeInLine() bool {
	mu.section.protecting.Lock()
	defer mu.section.protecting.Unlock()
	for p := mu.me.pool; !mu.local.resume(); time.Sleep(50 * time.Microsecond) {
		held := false
		if state := mu.local.state.Load(); state == localResumed || state == localHeld {
			_ = p.use(func() { held = mu.shared.Record(p.mem).Holder() == mu.slot }) // the next call reports an error
		}
		if !held {
			return false
		}
	}
	return true
}

// checkParts also starts to load them. The last commit's flush may have evicted them, and
// the journal would wait for each in turn.
func (p *Pool) checkParts(parts [][]byte) error {
	for n, part := range parts {
		mem.Prefetch(part)
		if _, ok := mem.OffsetIn(p.data, part); !ok && len(part) != 0 {
			return fmt.Errorf("%w: part %d of %d to protect lies outside the pool's data area; pass parts of it", ErrInvalid, n+1, len(parts))
		}
	}
	return nil
}

// protect runs under the caller's local lock. confirm says that the grant's barrier is still to come.
func (mu *Mutex) protect(parts [][]byte, confirm bool) error {
	p, s := mu.me.pool, &mu.section
	if s.broken != nil {
		return s.broken
	}
	var full error
	s.broken = fault.Try(func() {
		part := func(n int) journal.Part {
			offset, _ := mem.OffsetIn(p.data, parts[n])
			return journal.Part{Offset: offset, Size: len(parts[n])}
		}
		if confirm {
			full = mu.shared.ConfirmWith(p.mem, mu.slot, &s.Section, len(parts), part)
		} else {
			full = mu.shared.Protect(p.mem, &s.Section, len(parts), part)
		}
	})
	switch {
	case s.broken != nil:
		mu.me.fail(s.broken)
	case full != nil:
		return fmt.Errorf("%w: %s; protect less in one section, or give the pool a journal size above %d with pmlock resize",
			ErrJournalFull, full.Error(), p.file.Header.JournalSize)
	default:
		mu.traceProtected(parts)
	}
	return s.broken
}

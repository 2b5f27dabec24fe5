package locks

import (
	"fmt"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/mem"
)

type poolHidden = host.Hidden[host.Pool[*Participant]]

func hidePool(p *Pool) poolHidden { return host.Hide[host.Pool[*Participant]](hostPool{p}) }

func (h hostPool) Method() flush.Method { return h.pool.flusher.Method() }

func (h hostPool) Mapping() []byte { return h.pool.file.Bytes }

func (h hostParticipant) BeforeEnd(f func()) { h.me.beforeEnd.Store(&f) }

func (h hostMutex) Terms() (host.Terms, bool) {
	mu, p := h.mu, h.mu.me.pool
	if mu.shared == nil || mu.tracer != nil { // a crash test must see every passage
		return host.Terms{}, false
	}
	method := func(c mem.Class) flush.Method {
		if c > p.file.Class() {
			return flush.Nothing
		}
		return p.flusher.Method()
	}
	homes, level := mu.shared.Queue.Homes, &mu.shared.Queue.Levels[0]
	journal, room := mu.shared.JournalPlace()
	terms := host.Terms{
		Slot:        int(mu.slot),
		Slots:       int(homes.Len),
		Strict:      p.options.StrictFIFO,
		Step:        method(mem.Step),
		Record:      method(mem.Record),
		Shared:      level.Filter.Tail.Bytes(),
		Homes:       homes.First.Bytes(),
		RivalBells:  level.Arbitrator.Wake.First.Bytes(),
		Marks:       mu.room.Marks().First.Bytes(),
		Tag:         uint32(mu.tag),
		GroupShift:  mu.room.Readers.Shift(),
		Stride:      homes.Stride.Bytes(),
		RivalTicket: uint64(level.Arbitrator.At)<<1 | 1,
		Journal:     journal.Bytes(),
		JournalRoom: room.Bytes(),
		Data:        p.state.DataOffset(),
		DataSize:    len(p.data),
	}
	return terms, p.use(func() { terms.Mapping = p.file.Bytes }) == nil
}

func (h hostMutex) Lend() (host.Offer, bool) {
	mu := h.mu
	local := mu.local.state.Load()
	if local != localOpen && local != localHeld || mu.section.Active() || mu.section.group != nil || mu.me.life.Err() != nil {
		return host.Offer{}, false
	}
	offer := host.Offer{Held: local == localHeld, MayWrite: mu.request.Ready() && mu.pastFirstGrant()}
	// Such a section's Unlock has more to do than the passage.
	return offer, !offer.Held || offer.MayWrite && mu.section.broken == nil
}

// pastFirstGrant reports whether the next grant only adds 1 to the token, as a borrower assumes.
func (mu *Mutex) pastFirstGrant() (past bool) {
	_ = mu.me.pool.use(func() { past = !mu.shared.First(mu.shared.Sequence(mu.mem) + 1) }) // the next call reports an error
	return past
}

func (h hostMutex) Reclaim(standing host.Standing) {
	local := localOpen
	switch standing {
	case host.Unsettled:
		h.mu.request.Unsettle()
	case host.Protecting:
		s := &h.mu.section
		s.broken, local = fault.Try(func() { h.mu.shared.Resume(h.mu.mem, &s.Section) }), localHeld
	case host.Held:
		local = localHeld
	case host.Failed:
		local = localBusy
	case host.Idle:
	}
	h.mu.local.state.Store(local)
}

func (h hostMutex) Fail(cause error) error { return h.mu.fail(cause) }

func (h hostMutex) FailUnlock(cause error) error { return h.mu.fail(h.mu.judge(commit, cause)) }

func (h hostMutex) Break(cause error) error {
	mu := h.mu
	mu.section.broken = cause
	mu.me.fail(cause)
	mu.local.hold()
	mu.me.shutMutexes(true)
	return about(mu.me.pool.path, fmt.Errorf("mutex %d: %w", mu.index, cause))
}

package locks

import (
	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/mem"
)

type poolHatch = host.Hatch[host.Pool[*Participant]]

func hidePool(p *Pool) poolHatch { return host.Hide[host.Pool[*Participant]](hostPool{p}) }

func (h hostPool) Method() flush.Method { return h.pool.flusher.Method() }

func (h hostParticipant) BeforeEnd(f func()) {
	me := h.me
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	end := me.end
	me.end = func(cause error) {
		f()
		end(cause)
	}
}

func (h hostMutex) Terms() (host.Terms, bool) {
	mu, p := h.mu, h.mu.me.pool
	if mu.shared == nil {
		return host.Terms{}, false
	}
	method := func(c mem.Class) flush.Method {
		if !p.mem.Flushes(c) {
			return flush.Nothing
		}
		return p.flusher.Method()
	}
	homes, level := mu.shared.Queue.Homes, &mu.shared.Queue.Levels[0]
	terms := host.Terms{
		Slot:        int(mu.me.slot),
		Slots:       int(homes.Len),
		Strict:      p.options.StrictFIFO,
		Step:        method(mem.Step),
		Record:      method(mem.Record),
		Shared:      level.Filter.Tail.Bytes(),
		Homes:       homes.First.Bytes(),
		RivalBells:  level.Arbitrator.Wake.First.Bytes(),
		Stride:      homes.Stride.Bytes(),
		RivalTicket: uint64(level.Arbitrator.At)<<1 | 1,
	}
	return terms, p.use(func() { terms.Mapping = p.file.Bytes }) == nil
}

func (h hostMutex) Standing() host.Standing {
	mu := h.mu
	switch turn := mu.turn.state.Load(); {
	case !mu.request.Ready() || mu.me.life.Err() != nil:
	case turn == turnOpen:
		return host.Idle
	case turn == turnHeld:
		return host.Held
	}
	return host.Unsettled
}

func (h hostMutex) Reclaim(s host.Standing) {
	turn := turnOpen
	switch s {
	case host.Unsettled:
		h.mu.request.Unsettle()
	case host.Held:
		turn = turnHeld
	case host.Failed:
		turn = turnBusy
	case host.Idle:
	}
	h.mu.turn.state.Store(turn)
}

func (h hostMutex) Fail(cause error) error { return h.mu.fail(cause) }

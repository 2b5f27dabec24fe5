package locks

import (
	"cmp"
	"context"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// inherit deals with what the slot's last occupant left, on every mutex. returning
// says that it had our name.
func (me *Participant) inherit(returning bool) {
	p := me.pool
	p.state.RecoverAll(p.mem, me.slot)
	for index := range p.state.UsedMutexes(p.mem) {
		room := wait.Around(p.state.Mutex(index))
		leftover := room.Inherit(p.mem, me.slot)
		if leftover == wait.Nothing {
			continue
		}
		mu := me.Mutex(index)
		if mu.shared == nil { // the medium has failed, or the pool's Close has begun
			fault.Raise(cmp.Or(mu.unusable, context.Cause(me.life)))
		}
		mu.request.Adopt(leftover, returning)
	}
}

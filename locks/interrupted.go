package locks

import "github.com/pmlock/pmlock/internal/fault"

// Interrupted returns, in rising order, the mutexes that this name died holding
// and still holds. Lock each before any other: until then others count its holder
// as dead, and wait for it or take it over.
//
// The list is never short. If it cannot tell whether one is still held, because the
// pool is damaged or truncated, it lists that one, whose Lock returns the error.
// After Close it returns nil, and every Lock fails.
func (me *Participant) Interrupted() []int {
	var indexes []int
	_ = me.pool.use(func() { indexes = me.interrupted() }) // it fails only after Close
	return indexes
}

func (me *Participant) interrupted() (indexes []int) {
	for index := range me.mutexes {
		mu := me.mutexes[index].Load()
		if mu == nil || !mu.deadHolder.Load() {
			continue
		}
		held := true
		_ = fault.Try(func() { held = mu.shared.Record(me.pool.mem).Holder() == me.slot })
		if held {
			indexes = append(indexes, index)
		}
	}
	if me.life.Err() != nil {
		return nil
	}
	return indexes
}

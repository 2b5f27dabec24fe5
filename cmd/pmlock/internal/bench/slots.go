package bench

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pmlock/pmlock/locks"
)

// The case slots times calls whose cost must not grow with a pool's slots, or its readers.
const (
	figureSignal       = "signal_ns"
	figureReadAndWrite = "read_and_write_ns"
	figureRefusal      = "refusal_ns"
	figureFullRefusal  = "refusal_when_full_ns"
)

var slotsColumns = []column{
	{figureSignal, "Signal with no waiter", nanoseconds},
	{figureReadAndWrite, "a read, then a write", nanoseconds},
	{figureRefusal, "TryLock beside 63 readers", nanoseconds},
	{figureFullRefusal, "the same, all slots reading", nanoseconds},
}

func costOfSlots(c *crew, lock string, into samples) error {
	slots := defaultSlots
	if lock == nameNone+suffixLargest {
		slots = locks.MaxSlots
	}
	_, r, err := c.startAndAsk(order{Verb: timeCalls, Options: emulated(locks.None, slots, false), Timeout: c.config.Duration / 4})
	for figure, took := range r.Times {
		into.note(figure, float64(took))
	}
	return err
}

func timesOfCalls(o order) (r reply, err error) {
	pool, mu, err := join(string(o.LockPath), o.Options, "timer")
	if err != nil {
		return r, err
	}
	ctx := context.Background()
	r.Times = map[string]time.Duration{}
	note := func(figure string, call func() error) {
		const batch = 64
		start := time.Now()
		for n := time.Duration(1); err == nil; n++ {
			if err = call(); n%batch == 0 && time.Since(start) >= o.Timeout {
				r.Times[figure] = time.Since(start) / n
				return
			}
		}
	}
	inUse := 1
	addReaders := func(slots int) {
		for ; inUse < slots && err == nil; inUse++ {
			var me *locks.Participant
			if me, err = pool.Attach(""); err == nil {
				_, err = me.Mutex(0).RLock(ctx)
			}
		}
	}
	refusal := func() error {
		if _, err := mu.TryLock(); !errors.Is(err, locks.ErrBusy) {
			return errors.Join(errors.New("readers did not refuse a TryLock"), err)
		}
		return nil
	}
	note(figureSignal, mu.Signal)
	note(figureReadAndWrite, func() error {
		_, readErr := mu.RLock(ctx)
		readErr = cmp.Or(readErr, mu.RUnlock())
		_, writeErr := mu.Lock(ctx)
		return cmp.Or(readErr, writeErr, mu.Unlock())
	})
	addReaders(defaultSlots)
	note(figureRefusal, refusal)
	addReaders(o.Options.Slots)
	note(figureFullRefusal, refusal)
	return r, errors.Join(err, pool.Close())
}

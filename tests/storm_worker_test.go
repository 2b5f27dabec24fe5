package tests

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/tests/internal/bank"
)

// habits is how the workers of a storm use the lock.
type habits struct {
	Anonymous bool // so a killed worker never returns
	Impatient bool // TryLock and short timeouts
	Nested    bool // several mutexes at once, in rising order
	Strict    bool // so queues are long
	Journal   bool // transfers are protected, and nobody repairs
	Readers   bool // most passages are in shared mode
	Fault     string
}

// orders is a worker's argument.
type orders struct {
	habits
	Path string
	Life life
}

type locker interface {
	Lock(context.Context) (locks.Grant, error)
	TryLock() (locks.Grant, error)
	Protect(...[]byte) error
	Unlock() error
}

type worker struct {
	orders
	name       string
	pool       *locks.Pool
	witness    *witness
	random     *rand.Rand
	mutexes    [stormMutexes]locker
	mayReenter [stormMutexes]bool
}

func stormWorker(args []string) error {
	var w worker
	err := json.Unmarshal([]byte(args[0]), &w.orders)
	if err != nil {
		return err
	}
	if w.pool, err = locks.Open(w.Path, locks.Options{MustExist: true, StrictFIFO: w.Strict}); err != nil {
		return err
	}
	if !w.Anonymous {
		w.name = fmt.Sprint("worker-", w.Life.worker())
	}
	w.witness, w.random = bank.Overlay[witness](w.pool.Data()), rand.New(rand.NewPCG(1, uint64(w.Life)))
	me, err := w.pool.Attach(w.name)
	if err != nil {
		return err
	}
	record := &w.witness.workers[w.Life.worker()]
	for index := range w.mutexes {
		w.mutexes[index], w.mayReenter[index] = withFault(w.Fault, me.Mutex(index)), record.asking[index].Load()
	}
	record.attached.Store(uint32(w.Life))
	for _, index := range me.Interrupted() {
		if err := w.pass([]int{index}); err != nil {
			return err
		}
	}
	for last := false; !last; {
		last = w.witness.closing.Load()
		if w.Readers && w.random.IntN(4) != 0 {
			err = w.read(me.Mutex(0))
		} else {
			err = w.pass(w.choose())
		}
		if err != nil {
			return err
		}
		record.passages.Add(1)
	}
	return w.pool.Close()
}

func (w *worker) choose() []int {
	if !w.Nested {
		return []int{0}
	}
	choices := [][]int{{0}, {1}, {2}, {0, 1}, {0, 2}, {1, 2}, {0, 1, 2}}
	return choices[w.random.IntN(len(choices))]
}

// pass takes the mutexes in order, and makes a transfer in each one's bank.
func (w *worker) pass(indexes []int) error {
	if len(indexes) == 0 {
		return nil
	}
	index := indexes[0]
	asking := &w.witness.workers[w.Life.worker()].asking[index]
	asking.Store(true)
	g, err := w.lock(w.mutexes[index])
	if err != nil {
		return err
	}
	last := entry(w.witness.mutexes[index].last.Load())
	mine := w.witness.enter(index, w.Life, w.name, w.mayReenter[index], g)
	w.mayReenter[index] = false
	// No test here loses power, and flushing would leave few kills for the lock's code.
	books := bank.New(w.witness.banks[index][:], func([]byte) error { return nil })
	transfer := books.Transfer
	if mu := w.mutexes[index]; w.Journal {
		transfer = func(from, to int, amount int64) error { return books.Protected(mu.Protect, from, to, amount) }
		err = w.stamp(index, g, last, mine)
	} else if g.Interrupted {
		_, err = books.Undo()
	}
	w.witness.expect(books.Total() == bank.Capital, unbalancedBooks)
	for range 4 { // long enough that a fair share of kills land here
		from, to, amount := w.random.IntN(bank.Accounts), w.random.IntN(bank.Accounts), 1+w.random.Int64N(1000)
		err = errors.Join(err, transfer(from, to, amount))
	}
	if err := errors.Join(err, w.pass(indexes[1:])); err != nil {
		return err
	}
	w.witness.leave(index, mine)
	if err := w.mutexes[index].Unlock(); err != nil {
		return err
	}
	w.witness.mutexes[index].finished.Store(g.Sequence)
	asking.Store(false)
	return nil
}

func (w *worker) read(mu *locks.Mutex) error {
	g, err := w.lock(reader{mu})
	if err != nil {
		return err
	}
	w.witness.read(0, g, func() {
		for range 50 { // long enough that kills land here
			w.witness.expect(bank.New(w.witness.banks[0][:], nil).Total() == bank.Capital, unbalancedBooks)
		}
	})
	return mu.RUnlock()
}

// reader is a locker in shared mode.
type reader struct{ *locks.Mutex }

func (r reader) Lock(ctx context.Context) (locks.Grant, error) { return r.RLock(ctx) }
func (r reader) TryLock() (locks.Grant, error)                 { return r.TryRLock() }

// stamp judges what became of the last section's stamp, and leaves its own.
func (w *worker) stamp(index int, g locks.Grant, last, mine entry) error {
	stamp := w.witness.stamps[index][:]
	counts := entry(binary.LittleEndian.Uint64(stamp)) == last|open
	switch {
	case last&open != 0:
		w.witness.expect(!counts, notAllOrNothing)
	case last != 0:
		w.witness.expect(counts || g.RolledBack && w.witness.mutexes[index].finished.Load() != last.sequence(), notAllOrNothing)
	}
	if g.RolledBack {
		w.witness.rollbacks.Add(1)
	}
	err := w.mutexes[index].Protect(stamp)
	binary.LittleEndian.PutUint64(stamp, uint64(mine))
	return err
}

func (w *worker) lock(mu locker) (g locks.Grant, err error) {
	if !w.Impatient {
		return mu.Lock(context.Background())
	}
	for {
		if w.random.IntN(4) == 0 {
			g, err = mu.TryLock()
		} else {
			ctx, cancel := context.WithTimeout(context.Background(), time.Duration(w.random.Int64N(int64(3*time.Millisecond))))
			g, err = mu.Lock(ctx)
			cancel()
		}
		if !errors.Is(err, locks.ErrBusy) && !errors.Is(err, context.DeadlineExceeded) {
			return g, err
		}
		w.witness.gaveUp.Add(1)
	}
}

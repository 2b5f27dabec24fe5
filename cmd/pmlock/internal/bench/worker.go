package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/internal/msync"
	"github.com/pmlock/pmlock/locks"
)

type verb int

const (
	openLock     verb = iota + 1 // ready Count participants of contender Name, numbered from Index
	runPass                      // reply at once, and again when the loops have stopped
	sendTally                    // of the last pass
	hold                         // take the open lock
	letGo                        // release it
	tryFor                       // ask for the open lock Count times, each with Timeout
	repeat                       // time passes, which end at once in phase Stop, for Timeout
	acquire                      // Open with Options, Attach as Name, Lock, and keep the lock
	countAllocs                  // Open with Options, and lock and unlock many times
	awaitSignals                 // Open with Options, and wait on the condition of each mutex for ever
	timeCalls                    // Open with Options, and time the calls of the case slots, each for Timeout
)

// order is a message to a worker. Messages are JSON, since gob would slow the start of
// every pmlock command.
type order struct {
	Verb                verb
	LockPath, ArenaPath []byte // which need not be UTF-8
	Name                string
	Index, Count, Slots int
	Use                 use
	DataSize            int
	OnDisk              bool
	Timeout             time.Duration
	Pass                loop.Pass
	Options             locks.Options
}

// reply is a message from a worker.
type reply struct {
	Missing        string                   // the text that follows loop.ErrMissing
	Tally          *loop.Tally              // of all participants
	Least          uint64                   // the fewest passages of any, in phase Measure
	Msyncs         uint64                   // in the last pass
	Times          map[string]time.Duration // by figure
	Each           time.Duration
	Grants         int
	Began, Granted time.Duration // on CLOCK_MONOTONIC
	Interrupted    bool
	Allocs         float64
}

type worker struct {
	replies *json.Encoder
	place   place
	handles []loop.Handle
	tallies []loop.Tally
	msyncs  uint64
	held    *locks.Pool // kept from the garbage collector
}

// Work is the whole life of a worker process: it obeys Run until its input ends.
func Work(in io.Reader, out io.Writer) error {
	orders, w := json.NewDecoder(in), &worker{replies: json.NewEncoder(out)}
	for {
		var o order
		if err := orders.Decode(&o); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("only pmlock bench can instruct a worker: %w", err)
		}
		r, err := w.obey(o)
		if errors.Is(err, loop.ErrMissing) {
			r.Missing = strings.TrimPrefix(err.Error(), loop.ErrMissing.Error())
		} else if err != nil {
			return err
		}
		if err := w.replies.Encode(r); err != nil {
			return err
		}
	}
}

func (w *worker) obey(o order) (reply, error) {
	switch o.Verb {
	case openLock:
		return reply{}, w.open(o)
	case acquire:
		return w.acquire(o)
	case countAllocs:
		return allocations(o)
	case awaitSignals:
		return reply{}, w.awaitSignals(o)
	case timeCalls:
		return timesOfCalls(o)
	default:
		if len(w.handles) == 0 {
			return reply{}, fmt.Errorf("order %d, with no lock open", o.Verb)
		}
		return w.useLock(o)
	}
}

// useLock obeys the orders that need an open lock.
func (w *worker) useLock(o order) (reply, error) {
	switch o.Verb {
	case runPass:
		return reply{}, w.run(o.Pass)
	case sendTally:
		return w.tally(), nil
	case hold:
		_, err := w.handles[0].Lock(0)
		return reply{}, err
	case letGo:
		return reply{}, w.handles[0].Unlock()
	case tryFor:
		return w.try(o)
	case repeat:
		return w.repeat(o)
	default:
		return reply{}, fmt.Errorf("unexpected order %d", o.Verb)
	}
}

func (w *worker) open(o order) error {
	lock, ok := findContender(o.Name)
	if !ok {
		return fmt.Errorf("there is no lock %q", o.Name)
	}
	arena, err := loop.OpenArena(string(o.ArenaPath))
	if err != nil {
		return err
	}
	w.place = place{arena: arena, path: string(o.LockPath), slots: o.Slots, use: o.Use, dataSize: o.DataSize, onDisk: o.OnDisk}
	for i := range o.Count {
		handle, err := lock.open(&w.place, o.Index+i)
		if err != nil {
			return err
		}
		w.handles = append(w.handles, handle)
	}
	return nil
}

// run gives each participant a goroutine. The first error ends it, and the process.
func (w *worker) run(pass loop.Pass) error {
	w.tallies = make([]loop.Tally, len(w.handles))
	if err := w.replies.Encode(reply{}); err != nil {
		return err
	}
	defer func(before uint64) { w.msyncs = msync.Calls() - before }(msync.Calls())
	results := make(chan error, len(w.handles))
	for i, handle := range w.handles {
		pass := pass
		pass.Seed = pass.Seed*uint64(len(w.handles)) + uint64(i)
		go func() { results <- handle.Run(pass, &w.tallies[i]) }()
	}
	for range w.handles {
		if err := <-results; err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) tally() reply {
	r := reply{Tally: &loop.Tally{}, Least: math.MaxUint64, Msyncs: w.msyncs}
	for i := range w.tallies {
		r.Tally.Add(&w.tallies[i])
		r.Least = min(r.Least, w.tallies[i].Passages[loop.Measure])
	}
	return r
}

func (w *worker) try(o order) (r reply, err error) {
	for range o.Count {
		time.Sleep(time.Millisecond)
		granted, err := w.handles[0].Lock(o.Timeout)
		if granted {
			r.Grants++
			err = w.handles[0].Unlock()
		}
		if err != nil {
			return r, err
		}
	}
	return r, nil
}

func (w *worker) repeat(o order) (reply, error) {
	var tally loop.Tally
	err := w.handles[0].Run(o.Pass, &tally) // which takes the page faults
	for n, start := time.Duration(1), time.Now(); err == nil; n++ {
		err = w.handles[0].Run(o.Pass, &tally)
		if took := time.Since(start); took >= o.Timeout {
			return reply{Each: took / n}, err
		}
	}
	return reply{}, err
}

func (w *worker) acquire(o order) (r reply, err error) {
	if r.Began, err = readClock(unix.CLOCK_MONOTONIC); err != nil {
		return r, err
	}
	pool, mu, err := join(string(o.LockPath), o.Options, o.Name)
	if err != nil {
		return r, err
	}
	grant, err := mu.Lock(context.Background())
	if err != nil {
		return r, err
	}
	r.Granted, err = readClock(unix.CLOCK_MONOTONIC)
	r.Interrupted, w.held = grant.Interrupted, pool
	return r, err
}

func allocations(o order) (reply, error) {
	const pairs = 2000
	pool, mu, err := join(string(o.LockPath), o.Options, "counter")
	if err != nil {
		return reply{}, err
	}
	var before, after runtime.MemStats
	for range 2 { // the first time warms up
		runtime.ReadMemStats(&before)
		for i := 0; i < pairs && err == nil; i++ {
			if _, err = mu.Lock(context.Background()); err == nil {
				err = mu.Unlock()
			}
		}
		runtime.ReadMemStats(&after)
	}
	return reply{Allocs: float64(after.Mallocs-before.Mallocs) / pairs}, errors.Join(err, pool.Close())
}

package bench

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

type verb int

const (
	openLock    verb = iota + 1 // ready contender Name, as worker Index
	runPass                     // reply at once, and again when the loop has stopped
	sendTally                   // of the last pass
	acquire                     // Open with Options, Attach as Name, Lock, and keep the lock
	countAllocs                 // Open with Options, and lock and unlock many times
)

// order is a message to a worker.
type order struct {
	Verb                verb
	LockPath, ArenaPath string
	Name                string
	Index               int
	Pass                loop.Pass
	Options             locks.Options
}

// reply is a message from a worker.
type reply struct {
	Missing        string // the text that follows loop.ErrMissing
	Tally          *loop.Tally
	Began, Granted time.Duration // on CLOCK_MONOTONIC
	Interrupted    bool
	Allocs         float64
}

type worker struct {
	replies *gob.Encoder
	loop    loop.Loop
	tally   loop.Tally
	held    *locks.Pool // kept from the garbage collector
}

// Work is the whole life of a worker process: it obeys Run until its input ends.
func Work(in io.Reader, out io.Writer) error {
	orders, w := gob.NewDecoder(in), &worker{replies: gob.NewEncoder(out)}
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
	switch {
	case o.Verb == openLock:
		return reply{}, w.open(o)
	case o.Verb == runPass && w.loop != nil:
		w.tally = loop.Tally{}
		if err := w.replies.Encode(reply{}); err != nil {
			return reply{}, err
		}
		return reply{}, w.loop(o.Pass, &w.tally)
	case o.Verb == sendTally:
		return reply{Tally: &w.tally}, nil
	case o.Verb == acquire:
		return w.acquire(o)
	case o.Verb == countAllocs:
		return allocations(o)
	}
	return reply{}, fmt.Errorf("unexpected order %d", o.Verb)
}

func (w *worker) open(o order) error {
	lock, ok := findContender(o.Name)
	if !ok {
		return fmt.Errorf("there is no lock %q", o.Name)
	}
	arena, err := loop.OpenArena(o.ArenaPath)
	if err != nil {
		return err
	}
	w.loop, err = lock.open(arena, o.LockPath, o.Index)
	return err
}

func (w *worker) acquire(o order) (r reply, err error) {
	if r.Began, err = readClock(unix.CLOCK_MONOTONIC); err != nil {
		return r, err
	}
	pool, mu, err := join(o.LockPath, o.Options, o.Name)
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
	pool, mu, err := join(o.LockPath, o.Options, "counter")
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

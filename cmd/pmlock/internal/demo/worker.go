package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"

	"github.com/pmlock/pmlock/locks"
)

// poolDescriptor is where a worker finds the pool.
const poolDescriptor = 3

// locker is the part of *locks.Mutex that a worker uses.
type locker interface {
	Update(context.Context, func(locks.Grant) error) error
	Protect(...[]byte) error
}

// worker is one life of one of the demo's processes.
type worker struct {
	index  int
	board  *board
	random *rand.Rand
	mutex  locker
}

// Work is the body of a worker process. args are those that Run adds to
// Config.Command. It returns when its standard input ends.
func Work(args []string) error { return work(args, func(*worker) {}) }

// work lets tests take a part out of the worker first.
func work(args []string, alter func(*worker)) (err error) {
	index, seed, ok := parseArgs(args)
	if !ok {
		return fmt.Errorf("%w: only the demo starts its workers; run pmlock demo", locks.ErrInvalid)
	}
	pool, err := locks.Open(descriptorPath(poolDescriptor), locks.Options{MustExist: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, pool.Close()) }()
	b, err := boardOf(pool)
	if err != nil {
		return err
	}
	me, err := pool.Attach("teller-" + strconv.Itoa(index+1))
	if err != nil {
		return err
	}
	w := &worker{index: index, board: b, random: rand.New(rand.NewPCG(seed, 0)), mutex: me.Mutex(0)}
	alter(w)

	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin) // an error ends it too
	}()
	// Even at closing time: nobody else may enter until we have.
	if len(me.Interrupted()) > 0 {
		err = w.pass(context.Background())
	}
	for err == nil {
		err = w.pass(ctx)
	}
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func formatArgs(index int, seed uint64) []string {
	return []string{strconv.Itoa(index), strconv.FormatUint(seed, 10)}
}

func parseArgs(args []string) (index int, seed uint64, ok bool) {
	if len(args) != 2 {
		return 0, 0, false
	}
	index, badIndex := strconv.Atoi(args[0])
	seed, badSeed := strconv.ParseUint(args[1], 10, 64)
	return index, seed, badIndex == nil && badSeed == nil && index >= 0 && index < MaxWorkers
}

// pass makes one transfer under the lock.
func (w *worker) pass(ctx context.Context) error {
	desk := &w.board.desks[w.index]
	desk.phase.Store(inLock)
	err := w.mutex.Update(ctx, func(grant locks.Grant) error {
		desk.phase.Store(inside)
		defer desk.phase.Store(inLock)
		w.board.latest.Store(int64(w.index))
		if grant.Interrupted {
			desk.reentries.Add(1)
		}
		if grant.RolledBack {
			desk.undone.Add(1)
		}
		from := w.random.IntN(Accounts)
		to := (from + 1 + w.random.IntN(Accounts-1)) % Accounts
		return w.board.bank.Transfer(w.mutex.Protect, from, to, 1+w.random.Int64N(opening))
	})
	if err != nil {
		return err
	}
	desk.phase.Store(outside)
	desk.passages.Add(1)
	return nil
}

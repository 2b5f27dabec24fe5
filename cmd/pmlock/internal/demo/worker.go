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

// locker is the part of *locks.Group that a worker uses.
type locker interface {
	Update(context.Context, func(locks.Grant) error) error
	Protect(...[]byte) error
}

// worker is one life of one of the demo's processes.
type worker struct {
	index  int
	board  *board
	random *rand.Rand
	group  func(from, to int) locker // of the mutexes that two accounts are under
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
	all, err := mutexesOf(pool)
	if err != nil {
		return err
	}
	w := &worker{index: index, board: b, random: rand.New(rand.NewPCG(seed, 0))}
	w.group = func(from, to int) locker { return me.Group(from%len(all), to%len(all)) }
	alter(w)

	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin) // an error ends it too
	}()
	// Even at closing time: nobody else may enter until we have.
	if held := me.Interrupted(); len(held) > 0 {
		err = me.Group(held...).Update(context.Background(), func(grant locks.Grant) error {
			b.tellers[index].count(grant)
			return nil
		})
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

// pass makes one transfer.
func (w *worker) pass(ctx context.Context) error {
	from := w.random.IntN(Accounts)
	to := (from + 1 + w.random.IntN(Accounts-1)) % Accounts
	teller, both := &w.board.tellers[w.index], w.group(from, to)
	teller.phase.Store(inLock)
	err := both.Update(ctx, func(grant locks.Grant) error {
		teller.phase.Store(inside)
		defer teller.phase.Store(inLock)
		w.board.latest.Store(int64(w.index))
		teller.count(grant)
		return w.board.bank.Transfer(both.Protect, from, to, 1+w.random.Int64N(opening))
	})
	if err != nil {
		return err
	}
	teller.phase.Store(outside)
	teller.passages.Add(1)
	return nil
}

func (t *teller) count(grant locks.Grant) {
	if grant.Interrupted {
		t.reentries.Add(1)
	}
	if grant.RolledBack {
		t.undone.Add(1)
	}
}

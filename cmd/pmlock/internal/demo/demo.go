// Package demo is `pmlock demo`: worker processes move money between accounts
// under different mutexes while they are killed and restarted, and the books must balance.
package demo

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/pmlock/pmlock/locks"
)

const (
	longestPause  = 20 * time.Millisecond // between strikes
	progressEvery = 500 * time.Millisecond
	closingTime   = time.Minute // workers that need longer to stop have hung
)

// ErrUnbalanced means that money was lost or made.
var ErrUnbalanced = errors.New("the books do not balance")

// ErrInconclusive means that the books balance, but were never at risk.
var ErrInconclusive = errors.New("the demo is inconclusive")

// Config describes a demo.
type Config struct {
	// Path is where nothing exists yet, or a Device DAX. If it is empty the pool
	// is a temporary file, as emulated persistent memory.
	Path     string
	Workers  int // 1 to MaxWorkers
	Duration time.Duration
	// Overtime is how much longer it may take to see a kill inside the critical
	// section, and a re-entry.
	Overtime time.Duration
	Seed     uint64
	// Command starts a process that calls Work with the arguments added to it.
	Command []string
	// Started is called once the pool exists, and Progress twice a second. An
	// error from either ends the demo.
	Started  func(locks.Status) error
	Progress func(Report) error
}

// Report is what has happened in a demo.
type Report struct {
	Elapsed     time.Duration
	Passages    uint64
	Kills       uint64
	KillsInside uint64 // the critical section
	KillsInLock uint64 // inside Lock, waiting included, or Unlock
	Reentries   uint64 // grants with Interrupted set
	Undone      uint64 // grants with RolledBack set
	// These two are known only at the end.
	DeepestLevel int
	Total        int64
}

func (r Report) conclusive() bool { return r.KillsInside > 0 && r.Reentries > 0 }

// Run runs a demo. The Report is valid if the error is nil, ErrUnbalanced or
// ErrInconclusive. By the time it returns, every worker has ended.
func Run(ctx context.Context, config Config) (r Report, err error) {
	s, err := openSite(config.Path)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	// The name keeps a second demo off the same device.
	auditor, err := s.pool.Attach("auditor")
	if err != nil {
		return r, err
	}
	b, err := s.furnish(auditor)
	if err != nil {
		return r, err
	}
	status, err := s.pool.Status()
	if err != nil {
		return r, err
	}
	if err := config.Started(status); err != nil {
		return r, err
	}
	if r, err = trade(ctx, &crew{config: config, board: b, pool: s.file}); err != nil {
		return r, err
	}
	if err = audit(s, &b.bank, &r); err == nil && !r.conclusive() {
		err = fmt.Errorf("%w: in %v no worker was killed inside the critical section and came back; "+
			"give it longer, fewer workers or a less busy machine", ErrInconclusive, r.Elapsed.Round(time.Second))
	}
	return r, err
}

// trade runs the workers under fire, and then lets them finish.
func trade(ctx context.Context, c *crew) (Report, error) {
	input, closing, err := os.Pipe()
	if err != nil {
		return Report{}, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	c.input = input
	start := time.Now()
	c.start(ctx, fail)

	random := rand.New(rand.NewPCG(c.config.Seed, 0))
	for progress := time.Tick(progressEvery); ctx.Err() == nil; {
		if late := time.Since(start) - c.config.Duration; late >= c.config.Overtime || late >= 0 && c.count().conclusive() {
			break
		}
		select {
		case <-time.After(time.Duration(random.Int64N(int64(longestPause)))):
			c.strike(random)
		case <-progress:
			r := c.count()
			r.Elapsed = time.Since(start)
			if err := c.config.Progress(r); err != nil {
				fail(err)
			}
		}
	}

	err = closing.Close()
	defer time.AfterFunc(closingTime, func() { fail(fmt.Errorf("the workers did not stop within %v", closingTime)) }).Stop()
	c.running.Wait()
	r := c.count()
	r.Elapsed = time.Since(start)
	return r, errors.Join(context.Cause(ctx), err, input.Close())
}

// audit completes a Report. Every worker has finished its last section.
func audit(s *site, bank *Bank, r *Report) error {
	status, err := s.pool.Status()
	if err != nil {
		return err
	}
	for _, mutex := range status.Mutexes {
		if r.DeepestLevel = max(r.DeepestLevel, mutex.DeepestLevel); mutex.Holder != nil {
			return fmt.Errorf("%w: %q still holds mutex %d", locks.ErrBusy, mutex.Holder.Name, mutex.Index)
		}
	}
	r.Total = bank.Total()
	if r.Total != Capital {
		return fmt.Errorf("%w: they are out by %d", ErrUnbalanced, r.Total-Capital)
	}
	return locks.Check(s.path())
}

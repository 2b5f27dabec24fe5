package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// wrapped returns the command line that runs job under the lock: pmlock run, with
// flags, or flock(1).
func (c *crew) wrapped(lock string, flags []string, job ...string) ([]string, error) {
	line := []string{"flock", c.lockPath()}
	if lock == nameRun {
		line = slices.Concat([]string{c.config.Command, "run", c.lockPath()}, flags, []string{"--"})
	}
	for _, program := range []*string{&line[0], &job[0]} {
		found, err := exec.LookPath(*program)
		if err != nil {
			return nil, fmt.Errorf("%w the program %q", errLacking, *program)
		}
		*program = found
	}
	return append(line, job...), nil
}

// batch is commands that run at once. The first that fails ends the crew.
type batch struct {
	crew *crew
	pids []int
	done []chan struct{}
}

func (b *batch) start(cmd *exec.Cmd) error {
	// A file, since a pipe would cost a goroutine and be part of the time.
	log, err := os.OpenFile(filepath.Join(b.crew.dir, "stderr"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // nothing was written through it
	cmd.Stderr = log
	if err := b.crew.launch(cmd); err != nil {
		return err
	}
	done := make(chan struct{})
	b.pids, b.done = append(b.pids, cmd.Process.Pid), append(b.done, done)
	b.crew.running.Go(func() {
		defer close(done)
		if err := cmd.Wait(); err != nil {
			said, _ := os.ReadFile(log.Name())
			b.crew.fail(fmt.Errorf("%q: %w: %q", cmd.Args, err, strings.TrimSpace(string(said))))
		}
	})
	return nil
}

func (b *batch) startMany(n int, line []string) error {
	for range n {
		if err := b.start(command(b.crew.ctx, line...)); err != nil {
			return err
		}
	}
	return nil
}

func (b *batch) wait() error {
	for _, done := range b.done {
		<-done
	}
	return context.Cause(b.crew.ctx)
}

// timeMany returns how long n commands take that start at once.
func (c *crew) timeMany(n int, line []string) (float64, error) {
	b, start := batch{crew: c}, time.Now()
	if err := b.startMany(n, line); err != nil {
		return 0, err
	}
	err := b.wait()
	return float64(time.Since(start)), err
}

// runOnce notes the median, so the first run, which makes the pool, does not count.
func runOnce(c *crew, lock string, into samples) error {
	line, err := c.wrapped(lock, nil, "true")
	if err != nil {
		return err
	}
	took := make([]float64, 2+c.config.Duration/(2*time.Millisecond))
	for i := range took {
		if took[i], err = c.timeMany(1, line); err != nil {
			return err
		}
	}
	into.note(figureTime, spreadOf(took).Median)
	return nil
}

func runCrowd(c *crew, lock string, into samples) error {
	line, err := c.wrapped(lock, nil, "sleep", "0.01")
	if err != nil {
		return err
	}
	took, err := c.timeMany(200, line)
	if err == nil {
		into.note(figureServed, took)
	}
	return err
}

func runUnderOneName(c *crew, lock string, into samples) error {
	line, err := c.wrapped(lock, []string{"--as", "job"}, "cat")
	if err != nil {
		return err
	}
	// The first cat runs until its input ends, and the others have none.
	holder, waiters, first := batch{crew: c}, batch{crew: c}, command(c.ctx, line...)
	in, inErr := first.StdinPipe()
	out, outErr := first.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return err
	}
	if err := holder.start(first); err != nil {
		return err
	}
	echo := []byte{'\n'}
	_, _ = in.Write(echo) // if this fails, so does the read
	if _, err := io.ReadFull(out, echo); err != nil {
		return errors.Join(err, holder.wait())
	}
	if err := waiters.startMany(40, line); err != nil {
		return err
	}
	if err := c.noteIdleCPU(waiters.pids, into); err != nil {
		return err
	}
	start := time.Now()
	if err := errors.Join(in.Close(), waiters.wait()); err != nil {
		return err
	}
	into.note(figureServed, float64(time.Since(start)))
	return nil
}

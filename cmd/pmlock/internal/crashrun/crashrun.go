// Package crashrun runs the two commands of pmlock crashtest.
package crashrun

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/internal/crashtest"
	"github.com/pmlock/pmlock/internal/tracer"
)

// Workload returns a function that runs a program with this process's standard streams.
func Workload(argv []string) func(context.Context, string) error {
	return func(ctx context.Context, pool string) error {
		cmd := command(pool, argv...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		switch end, err := runAll(ctx, cmd); {
		case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
			return fmt.Errorf("%w: %q; check its name and PATH", run.ErrNotFound, argv[0])
		case err != nil:
			return fmt.Errorf("%w: %s", run.ErrCannotStart, err.Error())
		case end.ExitStatus() != 0:
			return fmt.Errorf("the workload failed (%s)", describe(end))
		}
		return nil
	}
}

// Check returns a function that runs a shell command. What that prints goes to shown, or
// if that is nil into its error.
func Check(script string, shown *os.File) func(context.Context, crashtest.Crash) error {
	return func(ctx context.Context, crash crashtest.Crash) error {
		output, printed, err := capture()
		if err != nil {
			return crashtest.Abort{Err: err}
		}
		cmd := command(crash.Path, "/bin/sh", "-c", script)
		cmd.Env = append(cmd.Env, "PMLOCK_RETURNED="+returned(crash))
		if cmd.Stdout, cmd.Stderr = output, output; shown != nil {
			cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, shown, os.Stderr
		}
		end, err := runAll(ctx, cmd)
		text := strings.TrimSpace(describe(end) + "\n" + printed())
		unrun := map[int]error{126: run.ErrCannotStart, 127: run.ErrNotFound}[end.ExitStatus()] // as a shell has it
		switch {
		case err != nil:
			return crashtest.Abort{Err: fmt.Errorf("%w: the check: %s", run.ErrCannotStart, err.Error())}
		case unrun != nil:
			return crashtest.Abort{Err: fmt.Errorf("%w: the check: %s", unrun, strings.ReplaceAll(text, "\n", ": "))}
		case end.ExitStatus() != 0:
			return errors.New(text)
		}
		return nil
	}
}

// returned counts each mutex's acknowledged sections.
func returned(crash crashtest.Crash) string {
	counts := make([]int, crash.Mutexes)
	for _, section := range crash.Returned {
		counts[section.Mutex]++
	}
	return strings.Trim(fmt.Sprint(counts), "[]")
}

// capture returns a pipe, and a function that closes it and returns the end of what it was given.
func capture() (*os.File, func() string, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	text := make(chan string)
	go func() {
		var t tail
		_, _ = io.Copy(&t, r) // the exit status will do without the output
		_ = r.Close()
		text <- t.String()
	}()
	return w, func() string {
		// A process that we could not kill may still have it open.
		_, _ = w.Close(), r.SetReadDeadline(time.Now().Add(time.Second))
		return <-text
	}, nil
}

// tail keeps the last lines that are written to it. A check that follows damaged data may print without end.
type tail struct {
	text []byte
	cut  bool
}

func (t *tail) Write(b []byte) (int, error) {
	const most = 4096
	if t.text = append(t.text, b...); len(t.text) > most {
		t.text, t.cut = t.text[:copy(t.text, t.text[len(t.text)-most:])], true
	}
	return len(b), nil
}

func (t *tail) String() string {
	if t.cut {
		return "..." + string(t.text[bytes.IndexByte(t.text, '\n')+1:])
	}
	return string(t.text)
}

func command(pool string, argv ...string) *exec.Cmd {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Env = append(os.Environ(), "PMLOCK_POOL="+pool, tracer.Variable+"="+pool)
	return cmd
}

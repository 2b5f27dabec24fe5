package tests

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
)

// waitAndPass is a role: it locks mutex 0 once, and prints its sequence number.
func waitAndPass(args []string) error {
	pool, err := locks.Open(args[0], locks.Options{StrictFIFO: args[1] == "strict"})
	if err != nil {
		return err
	}
	me, err := pool.Attach("")
	if err != nil {
		return err
	}
	return me.Mutex(0).Update(context.Background(), func(g locks.Grant) error {
		_, err := fmt.Println(g.Sequence)
		return err
	})
}

func TestStoppedWaitersAreInNobodysWay(t *testing.T) {
	for _, policy := range []string{"default", "strict"} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			path := newPool(t, locks.Options{})
			holder := hold(t, path)
			var waiters []*process
			for n := range 4 {
				waiters = append(waiters, startCommand(t, exec.Command(os.Args[0], "waiter", path, policy)))
				await(t, "a waiter to sleep", func() bool {
					return len(inspect(t, path).Mutexes[0].Waiters) == n+1 && (policy != "strict" || !driven(t, path, n+1))
				})
			}
			// The head, the one that watches the head, and one more.
			for _, p := range waiters[:3] {
				p.signal(syscall.SIGSTOP)
				await(t, "a waiter to stop", func() bool {
					return strings.Contains(string(read(t, fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))), ") T ")
				})
			}
			holder.finish()
			assert.Equal(t, result{stdout: "2\n"}, waiters[3].finish())
			for n, p := range waiters[:3] {
				p.signal(syscall.SIGCONT)
				require.Equal(t, result{stdout: fmt.Sprintln(n + 3)}, p.finish())
			}
			passesCheck(t, path)
		})
	}
}

// driven reports whether anybody has the right to drive a slot's request on mutex 0.
func driven(t *testing.T, path string, slot int) bool {
	f, err := poolfile.OpenReadOnly(path)
	require.NoError(t, err)
	defer closeAll(f)
	taken, err := f.FD.Taken(poolfile.Drive(mem.ID(slot+1), 0))
	require.NoError(t, err)
	return taken
}

package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// killedOrDone runs a program again and again, and kills it ever later, until a run has
// succeeded. It calls look after each.
func killedOrDone(t *testing.T, random *rand.Rand, command func() *exec.Cmd, look func()) {
	t.Helper()
	for delay := time.Millisecond; ; delay += time.Duration(random.Int64N(int64(delay / 2))) {
		p := startCommand(t, command())
		select {
		case <-p.exited:
		case <-time.After(delay):
		}
		p.killGroup()
		look()
		if p.wait() == 0 {
			return
		}
		require.Equal(t, -int(syscall.SIGKILL), p.wait(), "%s", read(t, p.stderr.Name()))
	}
}

func withPool(t *testing.T, path string, options locks.Options, f func(*locks.Pool)) {
	t.Helper()
	pool, err := locks.Open(path, options)
	require.NoError(t, err)
	f(pool)
	require.NoError(t, pool.Close())
}

func lockAs(t *testing.T, pool *locks.Pool, name string, index int) (*locks.Mutex, locks.Grant) {
	t.Helper()
	me, err := pool.Attach(name)
	require.NoError(t, err)
	grant, err := me.Mutex(index).TryLock()
	require.NoError(t, err)
	return me.Mutex(index), grant
}

func TestTheRecipesForABackupAndARestoreUnderKills(t *testing.T) {
	t.Parallel()
	recipes := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(read(t, "../docs/backup.md")), -1)
	require.Len(t, recipes, 2)
	dir, random := filepath.Dir(memoryPath(t)), rand.New(rand.NewPCG(1, 1))
	path := filepath.Join(dir, "bank.pool")
	require.NoError(t, os.Mkdir(filepath.Join(dir, "backups"), 0o700))
	recipe := func(n int) func() *exec.Cmd {
		return func() *exec.Cmd {
			cmd := exec.Command("sh", "-c", recipes[n][1])
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "PATH="+filepath.Dir(pmlock)+":"+os.Getenv("PATH"))
			return cmd
		}
	}
	// A section on mutex 1 keeps the data's two ends equal, and a dead job has mutex 0.
	isWhole := func(pool *locks.Pool) {
		require.Equal(t, pool.Data()[0], pool.Data()[len(pool.Data())-1])
		status, err := pool.Status()
		require.NoError(t, err)
		require.Equal(t, "job", status.Mutexes[0].Previous)
	}
	succeeds(t, "create", path, "--mutexes", "2", "--data-size", fmt.Sprint(4<<20))
	dieHolding(t, path, "--as", "job")
	withPool(t, path, locks.Options{}, func(pool *locks.Pool) {
		mu, _ := lockAs(t, pool, "writer", 1)
		ctx, stop := context.WithCancel(t.Context())
		var writing sync.WaitGroup
		defer writing.Wait()
		defer stop()
		writing.Go(func() {
			for data := pool.Data(); ctx.Err() == nil; {
				data[0]++
				time.Sleep(100 * time.Microsecond)
				data[len(data)-1]++
				err := mu.Unlock()
				_, lockErr := mu.Lock(context.Background())
				assert.NoError(t, errors.Join(err, lockErr))
			}
			assert.NoError(t, mu.Unlock())
		})
		for range 2 {
			killedOrDone(t, random, recipe(0), func() {})
		}
	})
	copies, err := filepath.Glob(filepath.Join(dir, "backups", "*"))
	require.NoError(t, err)
	require.GreaterOrEqual(t, len(copies), 2)
	for _, copied := range copies {
		withPool(t, copied, locks.Options{MustExist: true}, isWhole)
	}

	token := func() uint64 {
		n, err := strconv.ParseUint(strings.Fields(grant(t, path, "--mutex", "1"))[0], 10, 64)
		require.NoError(t, err)
		return n
	}
	issued := token()
	killedOrDone(t, random, recipe(1), func() { withPool(t, path, locks.Options{MustExist: true}, isWhole) })
	assert.Greater(t, token(), issued)
	assert.Regexp(t, `^\d{16} 1 job$`, grant(t, path, "--timeout", "0"))
}

func TestResizeUnderKills(t *testing.T) {
	t.Parallel()
	const size = 1 << 20
	path, random := memoryPath(t), rand.New(rand.NewPCG(2, 2))
	var sequence uint64
	// Each look finds the last one's section rolled back, and dies in one of its own.
	look := func() {
		withPool(t, path, locks.Options{Mutexes: 8}, func(pool *locks.Pool) {
			mu, grant := lockAs(t, pool, "job", 3)
			require.Equal(t, locks.Grant{Interrupted: true, RolledBack: true, Previous: "job", Sequence: sequence}, grant)
			require.True(t, bytes.Equal(make([]byte, len(pool.Data())), pool.Data()))
			require.NoError(t, mu.Protect(pool.Data()[:size]))
			copy(pool.Data(), bytes.Repeat([]byte{1}, size))
		})
	}
	withPool(t, path, locks.Options{Mutexes: 8, DataSize: size, JournalSize: size}, func(pool *locks.Pool) {
		mu, grant := lockAs(t, pool, "job", 3)
		sequence = grant.Sequence
		require.NoError(t, mu.Protect(pool.Data()))
	})
	for _, larger := range []int{3 * size, 6 * size, 12 * size} {
		killedOrDone(t, random, func() *exec.Cmd {
			return exec.Command(pmlock, "resize", path, "--data-size", fmt.Sprint(larger), "--journal-size", fmt.Sprint(size+larger/100))
		}, func() {
			require.NoError(t, locks.Check(path))
			look()
		})
		assert.Equal(t, larger, inspect(t, path).DataSize)
	}
}

func TestBackupAndResizeThatFailLeaveNothing(t *testing.T) {
	t.Parallel()
	path, to := newPool(t, locks.Options{DataSize: 8}), newPath(t)
	before := read(t, path)
	fails(t, exitUsage, "a new path for its copy", "backup", path)
	fails(t, exitUsage, "above 0", "backup", path, to, "--timeout", "0")
	fails(t, exitUsage, "cannot shrink", "backup", path, to, "--slots", "2")
	fails(t, exitUsage, "give --data-size or --journal-size", "resize", path)
	fails(t, exitUsage, "cannot shrink", "resize", path, "--data-size", "7")
	fails(t, exitMissing, "check the path", "resize", to, "--data-size", "9")
	fails(t, exitExists, "left alone", "backup", path, path)
	startUnder(t, "ulimit -f 20", "backup", path, to).fails(exitNoSpace, "make room")
	startUnder(t, "ulimit -f 200", "resize", path, "--data-size", "1048576").fails(exitNoSpace, "make room")
	assert.True(t, bytes.Equal(before, read(t, path)))

	hold(t, path, "--as", "slow")
	fails(t, exitBusy, "stop all its users", "resize", path, "--data-size", "9")
	fails(t, exitBusy, "deadline", "backup", path, to, "--timeout", "50ms")
	waiting := start(t, "backup", path, to)
	await(t, "the backup to wait", func() bool { return len(inspect(t, path).Mutexes[0].Waiters) != 0 })
	waiting.signal(syscall.SIGTERM)
	assert.Equal(t, 128+int(syscall.SIGTERM), waiting.wait())
	assertEmpty(t, filepath.Dir(to))
}

func TestBackupShowsProgressOnlyAtATerminal(t *testing.T) {
	t.Parallel()
	path := newPool(t, locks.Options{DataSize: 8})
	assert.Contains(t, succeeds(t, "backup", path, memoryPath(t)), "copied to")

	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	require.NoError(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	require.NoError(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	defer closeAll(screen)
	cmd := exec.Command(pmlock, "backup", path, memoryPath(t))
	cmd.Stderr = terminal
	require.NoError(t, errors.Join(cmd.Run(), terminal.Close()))
	var shown bytes.Buffer
	_, _ = shown.ReadFrom(screen) // a terminal's end is an error
	assert.Regexp(t, "copied \\d+% of 8 bytes\r\x1b\\[K$", shown.String())
}

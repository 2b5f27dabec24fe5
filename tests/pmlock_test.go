package tests

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// The documented exit codes, written out again so that a change shows.
const (
	exitUsage       = 64
	exitDamaged     = 65
	exitMissing     = 66
	exitNotPool     = 67
	exitRuined      = 68
	exitUnsupported = 69
	exitOther       = 70
	exitNoSlots     = 71
	exitNotHeld     = 72
	exitExists      = 73
	exitNoSpace     = 74
	exitBusy        = 75
	exitDeadlock    = 76
	exitPermission  = 77
	exitCannotStart = 126
	exitNotFound    = 127
)

// succeeds runs pmlock and returns its output.
func succeeds(t *testing.T, args ...string) string {
	t.Helper()
	r := start(t, args...).finish()
	require.Equal(t, result{stdout: r.stdout}, r, "pmlock %q", args)
	return r.stdout
}

// fails runs pmlock, which must end with that code and a message that has cause in it.
func fails(t *testing.T, code int, cause string, args ...string) {
	t.Helper()
	start(t, args...).fails(code, cause)
}

func (p *process) fails(code int, cause string) {
	p.t.Helper()
	r := p.finish()
	require.Equal(p.t, result{code: code, stderr: r.stderr}, r, "%q", p.cmd.Args)
	require.True(p.t, strings.HasPrefix(r.stderr, "pmlock: "), r.stderr)
	require.Contains(p.t, r.stderr, cause)
}

// startUnder starts pmlock from a shell, after a line of setup.
func startUnder(t *testing.T, setup string, args ...string) *process {
	t.Helper()
	return startCommand(t, exec.Command("sh", append([]string{"-c", setup + `; exec "$0" "$@"`, pmlock}, args...)...))
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "test.pool") }

// newPool creates a pool. It is emulated, so that the test does not wait for a disk.
func newPool(t *testing.T, options locks.Options) string {
	t.Helper()
	path := newPath(t)
	options.EmulatePmem = true
	pool, err := locks.Open(path, options)
	require.NoError(t, err)
	require.NoError(t, pool.Close())
	return path
}

// memoryPath returns a path on tmpfs.
func memoryPath(t *testing.T) string { return pathIn(t, "/dev/shm") }

func pathIn(t *testing.T, parent string) string {
	t.Helper()
	dir, err := os.MkdirTemp(parent, "pmlock-tests-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return filepath.Join(dir, "test.pool")
}

// script returns the arguments that run a shell script under a pool's lock.
func script(path, text string, flags ...string) []string {
	return slices.Concat([]string{"run", path}, flags, []string{"--", "sh", "-c", text})
}

// showGrant prints what run tells its command: sequence, interrupted, previous.
const showGrant = `echo "$PMLOCK_SEQUENCE ${PMLOCK_INTERRUPTED-unset} ${PMLOCK_PREVIOUS-unset}"`

// grant passes through the lock, and returns what showGrant prints.
func grant(t *testing.T, path string, flags ...string) string {
	t.Helper()
	return strings.TrimSuffix(succeeds(t, script(path, showGrant, flags...)...), "\n")
}

// hold returns a run that holds the lock until its input is closed.
func hold(t *testing.T, path string, flags ...string) *process {
	t.Helper()
	p := start(t, script(path, "echo in; exec cat", flags...)...)
	require.Equal(t, "in", p.line())
	return p
}

// dieHolding leaves a dead holder.
func dieHolding(t *testing.T, path string, flags ...string) {
	t.Helper()
	hold(t, path, flags...).killGroup()
}

// queue returns a run of showGrant, once it is waiting for mutex 0.
func queue(t *testing.T, path, name string) *process {
	t.Helper()
	p := start(t, script(path, showGrant, "--as", name)...)
	await(t, name+" to queue", func() bool {
		return slices.ContainsFunc(inspect(t, path).Mutexes[0].Waiters, func(w locks.ParticipantStatus) bool { return w.Name == name && w.Alive })
	})
	return p
}

func inspect(t *testing.T, path string) locks.Status {
	t.Helper()
	status, err := locks.Inspect(path)
	require.NoError(t, err)
	return status
}

func passesCheck(t *testing.T, path string) {
	t.Helper()
	require.Contains(t, succeeds(t, "check", path), ": ok\n")
}

func write(t *testing.T, path string, content []byte) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, content, 0o600))
}

// unprivileged returns a copy of a pool with the given mode for all, and a way to
// start pmlock as a user that modes apply to.
func unprivileged(t *testing.T, pool string, mode fs.FileMode) (string, func(args ...string) *process) {
	t.Helper()
	path := memoryPath(t)
	write(t, path, read(t, pool))
	require.NoError(t, os.Chmod(path, mode))
	require.NoError(t, os.Chmod(filepath.Dir(path), 0o555))
	t.Cleanup(func() { require.NoError(t, os.Chmod(filepath.Dir(path), 0o700)) })
	return path, func(args ...string) *process {
		cmd := exec.Command(pmlock, args...)
		if os.Geteuid() == 0 {
			const nobody = 65534
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		}
		return startCommand(t, cmd)
	}
}

package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheCommandKeepsToSystemdsServiceFilter(t *testing.T) {
	tools := t.TempDir()
	output, err := exec.Command("service/build", tools).CombinedOutput()
	require.NoError(t, err, "%s", output)
	confined := func(args ...string) *process {
		return startCommand(t, exec.Command(filepath.Join(tools, "confine"), args...))
	}
	require.Equal(t, -int(syscall.SIGSYS), confined("/usr/sbin/chroot", "/", "true").finish().code, "the filter must bite")
	works := func(args ...string) {
		t.Helper()
		r := confined(append([]string{pmlock}, args...)...).finish()
		assert.Zero(t, r.code, "%q: %s", args, r.stderr)
	}
	holds := func(path string) *process {
		p := confined(append([]string{pmlock}, script(path, "echo in; exec cat", "--as", "holder")...)...)
		require.Equal(t, "in", p.line())
		return p
	}

	for _, settings := range [][]string{{}, {"--persistence", "none"}, {"--emulate-pmem"}} {
		path := pathIn(t, "/var/tmp")
		works(append([]string{"create", path, "--data-size", "4096"}, settings...)...)
		holder := holds(path)
		waiter := confined(pmlock, "run", path, "--as", "waiter", "--take-over-after", "1ms", "--", "true")
		await(t, "the waiter", func() bool { return len(inspect(t, path).Mutexes[0].Waiters) == 1 })
		works("status", path)
		works("check", path)
		holder.killGroup()
		assert.Zero(t, waiter.finish().code)
		works("run", path, "--shared", "--", "true")
		holds(path).killGroup()
		works("release", path)
		works("repair", path, "--accept-loss")
		works("upgrade", path)

		// A newcomer in a directory that was replaced looks through /proc.
		holder = holds(path)
		require.NoError(t, os.RemoveAll(filepath.Dir(path)))
		require.NoError(t, os.Mkdir(filepath.Dir(path), 0o700))
		confined(pmlock, "run", path, "--timeout", "0s", "--", "true").fails(exitBusy, "earlier pool")
		assert.Zero(t, holder.finish().code)
	}
	works("demo", newPath(t), "--duration", "200ms")
}

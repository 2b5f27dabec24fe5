package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// startDemo starts a demo with dir as its temporary directory.
func startDemo(t *testing.T, dir string, args ...string) *process {
	t.Helper()
	cmd := exec.Command(pmlock, append([]string{"demo", "--workers", "2", "--seed", "7"}, args...)...)
	cmd.Env = append(os.Environ(), "TMPDIR="+dir)
	return startCommand(t, cmd)
}

func TestDemo(t *testing.T) {
	dir := t.TempDir()
	for _, path := range [][]string{nil, {filepath.Join(dir, "demo.pool")}} {
		p := startDemo(t, dir, append(path, "--duration", "1ms")...)
		r := p.finish()
		require.Equal(t, result{stdout: r.stdout}, r)
		assert.Equal(t, path == nil, strings.Contains(r.stdout, "emulated persistent memory; persistence every-step"))
		assert.Contains(t, r.stdout, "workers 2, duration 1ms, seed 7")
		for _, figure := range []string{"passages", "kills", "kills inside the critical section", "re-entries", "deepest level reached"} {
			assert.Regexp(t, `\n`+figure+`: +[1-9]\d*\n`, r.stdout)
		}
		assert.Contains(t, r.stdout, "\nthe books balance: 16000 at the start, 16000 at the end\n")
		assert.Zero(t, p.reapOrphans())
		assertEmpty(t, dir)
	}
}

func TestDemoLeavesNothingHoweverItEnds(t *testing.T) {
	send := func(sig syscall.Signal) func(*process) { return func(p *process) { p.signal(sig) } }
	for _, test := range []struct {
		name string
		end  func(*process)
		code int
	}{
		{"Ctrl-C", func(p *process) { require.NoError(p.t, syscall.Kill(-p.cmd.Process.Pid, syscall.SIGINT)) }, endedBy(syscall.SIGINT)},
		{"SIGTERM", send(syscall.SIGTERM), endedBy(syscall.SIGTERM)},
		{"closed output", func(p *process) { closeAll(p.output) }, endedBy(syscall.SIGPIPE)},
		{"SIGKILL", send(syscall.SIGKILL), -int(syscall.SIGKILL)},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			p := startDemo(t, dir, "--duration", "1h")
			await(t, "a line of progress", func() bool { return strings.Contains(p.line(), "passages") })
			test.end(p)
			assert.Equal(t, test.code, p.wait())
			if orphans := p.reapOrphans(); test.name != "SIGKILL" {
				assert.Zero(t, orphans)
			}
			assertEmpty(t, dir)
		})
	}
}

func TestDemoHarmsNothingThatExists(t *testing.T) {
	pool, notes, empty, link := newPool(t, locks.Options{}), newPath(t), newPath(t), newPath(t)
	write(t, notes, []byte("notes"))
	write(t, empty, nil)
	for _, path := range []string{pool, notes, empty} {
		before := read(t, path)
		fails(t, exitExists, "give a new path", "demo", path)
		assert.Equal(t, before, read(t, path))
	}
	require.NoError(t, os.Symlink(link+".target", link))
	fails(t, exitExists, "give a new path", "demo", link)
	assert.NoFileExists(t, link+".target")
	fails(t, exitUnsupported, "Device DAX", "demo", os.DevNull)
}

func TestDemoThatCannotStartLeavesNothing(t *testing.T) {
	path := newPath(t)
	startUnder(t, "ulimit -f 8", "demo", path).fails(exitNoSpace, "make room")
	startDemo(t, path).fails(exitMissing, "TMPDIR")
	assertEmpty(t, filepath.Dir(path))
}

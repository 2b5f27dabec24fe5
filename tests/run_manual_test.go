package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// recipe returns a way to run the piece of docs/run.md that has text in it, in a directory
// of its own. Each of its scripts says how it was called, and is killed if KILL is set.
func recipe(t *testing.T, text string) (dir string, run func(env ...string) *process) {
	pieces := regexp.MustCompile("(?s)```sh\n(.*?)```|`(setsid [^`]*)`").FindAllStringSubmatch(string(read(t, "../docs/run.md")), -1)
	i := slices.IndexFunc(pieces, func(piece []string) bool { return strings.Contains(piece[0], text) })
	require.GreaterOrEqual(t, i, 0, text)
	dir = t.TempDir()
	for _, name := range []string{"backup.sh", "clean-up.sh", "job.sh", "daemon"} {
		const body = "#!/bin/sh\necho ${0##*/} $PMLOCK_INTERRUPTED\n[ -z \"$KILL\" ] || kill -9 $$\nexec cat\n"
		// Not written by this process: a child of a parallel test could have it open, and so keep it from running.
		require.NoError(t, exec.Command("sh", "-c", `printf %s "$1" >"$0"; chmod +x "$0"`, filepath.Join(dir, name), body).Run())
	}
	return dir, func(env ...string) *process {
		cmd := exec.Command("sh", "-c", pieces[i][1]+pieces[i][2])
		cmd.Dir, cmd.Env = dir, append(os.Environ(), append(env, "PATH="+filepath.Dir(pmlock)+":"+dir+":"+os.Getenv("PATH"))...)
		return startCommand(t, cmd)
	}
}

func TestTheManualsJobsAreToldOfAKill(t *testing.T) {
	for text, told := range map[string]string{"clean-up.sh": "clean-up.sh 1\nbackup.sh 1\n", "b.pool": "job.sh 1\n", "hourly": "job.sh 1\n"} {
		_, run := recipe(t, text)
		assert.Equal(t, endedBy(syscall.SIGKILL), run("KILL=1").finish().code, text)
		assert.Equal(t, result{stdout: told}, run().finish(), text)
		assert.NotContains(t, run().finish().stdout, "1", text)
	}
}

func TestTheManualsCronLineSpeaksOnlyOfTheDead(t *testing.T) {
	dir, run := recipe(t, "hourly")
	holder := hold(t, filepath.Join(dir, "jobs.pool"), "--as", "nightly")
	assert.Equal(t, result{code: 1}, run().finish())
	holder.killGroup()
	run().fails(1, "which is dead")
}

func TestTheManualsDaemonKeepsTheMutex(t *testing.T) {
	dir, run := recipe(t, "setsid")
	daemon := run()
	require.Zero(t, daemon.wait())
	require.Equal(t, "daemon", daemon.line())
	assert.Equal(t, result{}, run().finish(), "a second one does not start")
	path := filepath.Join(dir, "FILE")
	require.NoError(t, syscall.Kill(awaitCommandPID(t, path), syscall.SIGKILL))
	assert.Equal(t, "2 1 ", grant(t, path))
}

func TestRunFitsInTheAddressSpaceThatTheManualStates(t *testing.T) {
	path := newPath(t)
	holder := hold(t, path)
	waiter := startUnder(t, "ulimit -s 8192; ulimit -v $((1536 * 1024))", script(path, "echo entered")...)
	await(t, "the run to queue", func() bool { return len(inspect(t, path).Mutexes[0].Waiters) == 1 })
	holder.finish()
	assert.Equal(t, result{stdout: "entered\n"}, waiter.finish())
}

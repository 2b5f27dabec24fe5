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
)

func TestAnInterruptedBenchReportsTheSignal(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM} {
		cmd := exec.Command(pmlock, "bench", "--locks", "none", "--processes", "1", "--sections", "0", "--no-probes",
			"--duration", "10ms", "--rounds", "1000")
		p := startCommand(t, cmd)
		await(t, "the second round", func() bool { return strings.Contains(string(read(t, p.stderr.Name())), "round 2 of") })
		require.NoError(t, syscall.Kill(-cmd.Process.Pid, sig)) // as a terminal does
		r := p.finish()
		assert.Equal(t, result{code: endedBy(sig), stderr: r.stderr}, r)
		assert.NotContains(t, r.stderr, "pmlock: ")
	}
}

func TestBenchTimesRunBesideFlockAndShowsASavedRun(t *testing.T) {
	out, err := exec.Command(pmlock, "bench", "--only", "run-once,run-one-name", "--rounds", "1", "--duration", "2ms", "--limit", "2m", "--json").Output()
	require.NoError(t, err)
	saved := filepath.Join(t.TempDir(), "results.json")
	require.NoError(t, os.WriteFile(saved, out, 0o600))
	shown, err := exec.Command(pmlock, "bench", "--show", saved).Output()
	require.NoError(t, err)
	assert.Regexp(t, `run-once, time: run / flock +\| +[0-9.]+ ×`, string(shown))
	assert.Regexp(t, `run-one-name, CPU: run +\| +[0-9.]+ %`, string(shown))

	require.NoError(t, os.WriteFile(saved, shown, 0o600))
	refusal, err := exec.Command(pmlock, "bench", "--show", saved).CombinedOutput()
	require.Error(t, err)
	assert.Contains(t, string(refusal), "is not what pmlock bench --json writes")
}

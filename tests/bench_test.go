package tests

import (
	"os/exec"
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

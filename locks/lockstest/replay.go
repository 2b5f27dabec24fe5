package lockstest

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/pmlock/pmlock/internal/crashtest"
)

// replayVariable names a failure's directory. The call of Crashes that kept it then runs
// only its check, on that state.
const replayVariable = "PMLOCK_REPLAY"

// calls counts the calls of Crashes in each test that is running.
var calls = struct {
	sync.Mutex
	by map[testing.TB]int
}{by: map[testing.TB]int{}}

// nameOf returns a name for this call of Crashes, which another run of the test repeats.
func nameOf(t testing.TB) string {
	calls.Lock()
	defer calls.Unlock()
	if calls.by[t]++; calls.by[t] == 1 {
		t.Cleanup(func() {
			calls.Lock()
			defer calls.Unlock()
			delete(calls.by, t)
		})
	}
	return fmt.Sprintf("%s, call %d", t.Name(), calls.by[t])
}

// toReplay returns the directory to replay in the call with that name, or "".
func toReplay(name string) (string, error) {
	dir := os.Getenv(replayVariable)
	if dir == "" {
		return "", nil
	}
	kept, err := crashtest.NameOf(dir)
	if err != nil {
		return "", fmt.Errorf("%s: %w", replayVariable, err)
	}
	if kept != name {
		return "", nil
	}
	return dir, nil
}

// packageDir is where go test has started this program.
var packageDir, _ = os.Getwd()

// commands is how to see t's failure again.
func commands(t testing.TB, kept string) crashtest.Commands {
	levels := strings.Split(t.Name(), "/")
	for n, level := range levels {
		levels[n] = "^" + regexp.QuoteMeta(level) + "$"
	}
	rerun := crashtest.Quote("go", "test", "-C", packageDir, "-run", strings.Join(levels, "/"))
	return crashtest.Commands{Rerun: rerun, Replay: replayVariable + "=" + crashtest.Quote(kept) + " " + rerun}
}

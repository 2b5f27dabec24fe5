package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

const monitoringPage = "../docs/monitoring.md"

func TestEachUnfinishedSectionIsCountedOnce(t *testing.T) {
	path := newPool(t, locks.Options{Mutexes: 2})
	counted := func(interruptions, takeovers uint64, what string) {
		t.Helper()
		got := statusJSON(t, path).Mutexes
		assert.Equal(t, []uint64{interruptions, takeovers, 0}, []uint64{got[0].Interruptions, got[0].Takeovers, got[1].Interruptions}, what)
	}
	grant(t, path)
	start(t, script(path, "exit 1")...).finish()
	counted(0, 0, "a success and a failure")
	assert.Zero(t, inspect(t, path).Mutexes[0].Waits)

	start(t, script(path, "kill -9 $$")...).finish()
	counted(1, 0, "a killed command")
	grant(t, path, "-s")
	grant(t, path)
	counted(1, 0, "those who are told of it")

	dieHolding(t, path, "--as", "job")
	grant(t, path, "--as", "job")
	counted(2, 0, "a re-entry")
	dieHolding(t, path, "--as", "job")
	succeeds(t, "release", path)
	counted(3, 1, "a release")
	dieHolding(t, path)
	grant(t, path)
	counted(4, 2, "an anonymous holder whose slot is used again")
	dieHolding(t, path, "--as", "job")
	grant(t, path, "--take-over-after", "1ms")
	counted(5, 3, "a takeover")
	succeeds(t, "repair", path)
	counted(5, 3, "a repair")
	assert.Contains(t, succeeds(t, "status", path), "so far: interruptions 5, takeovers 3, waits ")
}

func TestWaitsAreCountedWhenGrantedOrGivenUp(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder, began := hold(t, path), time.Now()
	assert.Equal(t, 1, start(t, script(path, "", "-n")...).finish().code)
	assert.Zero(t, inspect(t, path).Mutexes[0].Waits, "a try")

	quitter, waiter := queue(t, path, "quitter"), queue(t, path, "waiter")
	queued := time.Now()
	succeeds(t, "status", path)
	overlap := time.Since(queued)
	quitter.signal(syscall.SIGTERM)
	quitter.finish()
	assert.EqualValues(t, 1, inspect(t, path).Mutexes[0].Waits)
	holder.finish()
	waiter.finish()
	got := statusJSON(t, path).Mutexes[0]
	assert.EqualValues(t, 2, got.Waits)
	assert.Greater(t, got.WaitSeconds, 2*overlap.Seconds())
	assert.Less(t, got.WaitSeconds, 2*time.Since(began).Seconds())
}

func TestADeathIsDatedByWhoeverFirstWantsTheMutex(t *testing.T) {
	path := newPool(t, locks.Options{})
	since := func() time.Time { return statusJSON(t, path).Mutexes[0].Holder.DeadSince }
	for range 2 { // the second death follows a re-entry
		holder := hold(t, path, "--as", "job")
		assert.Equal(t, 1, start(t, script(path, "", "-n")...).finish().code)
		holder.killGroup()
		assert.Zero(t, since())

		before := time.Now()
		fails(t, 1, "which is dead", script(path, "", "-n")...)
		first := since()
		assert.WithinRange(t, first, before, time.Now())
		fails(t, 1, "which is dead", script(path, "", "-n")...)
		assert.Equal(t, first, since())
		assert.Contains(t, succeeds(t, "status", path), "dead since "+first.Local().Format(time.DateTime))
	}
}

func TestRunsThatOnlyTryTakeOverInTheEnd(t *testing.T) {
	const after = 200 * time.Millisecond
	path := newPool(t, locks.Options{})
	dieHolding(t, path, "--as", "nightly")
	began := time.Now()
	await(t, "a takeover", func() bool {
		time.Sleep(after / 4) // only to start fewer processes
		return start(t, script(path, showGrant, "-n", "--take-over-after", after.String())...).finish().stdout == "2 1 nightly\n"
	})
	assert.GreaterOrEqual(t, time.Since(began), after)
}

func TestACopyStartsTheTakeoverClockAgain(t *testing.T) {
	const after = 100 * time.Millisecond
	path, copied := newPool(t, locks.Options{}), newPath(t)
	dieHolding(t, path, "--as", "nightly")
	fails(t, exitBusy, "which is dead", script(path, "", "--timeout", "0")...)
	time.Sleep(after) // the time under test
	write(t, copied, read(t, path))
	fails(t, 1, "which is dead", script(copied, "", "-n", "--take-over-after", after.String())...)
	assert.Equal(t, "2 1 nightly", grant(t, path, "-n", "--take-over-after", after.String()))
}

func TestATimeNamespaceMakesNoTakeoverEarly(t *testing.T) {
	ahead := []string{"--user", "--map-root-user", "--time", "--fork", "--monotonic", "1000000", "--boottime", "1000000"}
	if exec.Command("unshare", append(ahead, "true")...).Run() != nil {
		t.Skip("this user cannot make a time namespace")
	}
	path := newPool(t, locks.Options{})
	try := func(after string) *process {
		return startCommand(t, exec.Command("unshare", slices.Concat(ahead, []string{pmlock}, script(path, showGrant, "-n", "--take-over-after", after))...))
	}
	dieHolding(t, path, "--as", "nightly")
	fails(t, 1, "which is dead", script(path, "", "-n")...)
	try("1h").fails(1, "which is dead")
	time.Sleep(100 * time.Millisecond) // the time under test
	assert.Equal(t, result{stdout: "2 1 nightly\n"}, try("100ms").finish())
}

func TestMetricsSayWhatTheStatusDoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a\"b\\c\nd\x1b")
	require.NoError(t, os.Rename(newPool(t, locks.Options{Slots: 8, Mutexes: 2}), path))
	start(t, script(path, "kill -9 $$")...).finish()
	dieHolding(t, path, "--as", "gone")
	hold(t, path, "-s", "--mutex", "1")
	queue(t, path, "waiter")
	await(t, "the death to be seen", func() bool { return !inspect(t, path).Mutexes[0].Holder.DeadSince.IsZero() })

	text := succeeds(t, "status", path, "--prometheus")
	pool := `pool="` + filepath.Dir(path) + `/a\"b\\c\nd\\x1b"`
	samples := map[string]float64{}
	for line := range strings.Lines(regexp.MustCompile(`(?m)^#.*\n`).ReplaceAllString(text, "")) {
		var name, value string
		_, err := fmt.Sscan(strings.Replace(line, pool, "", 1), &name, &value)
		require.NoError(t, err)
		samples[strings.TrimPrefix(name, "pmlock_")], err = strconv.ParseFloat(value, 64)
		require.NoError(t, err)
	}
	want := map[string]float64{
		"slots{}": 8, "attached{}": 2, "attaching{}": 0, "survives_power_loss{}": 0,
		`mutex_holder_dead_since_timestamp_seconds{,mutex="0"}`: float64(inspect(t, path).Mutexes[0].Holder.DeadSince.UnixMicro()) / 1e6,
	}
	for name, values := range map[string][2]float64{
		"held": {1, 0}, "holder_dead": {1, 0}, "interrupted": {1, 0}, "readers": {0, 1}, "waiters": {1, 0}, "sequence": {2, 0},
		"interruptions_total": {1, 0}, "takeovers_total": {0, 0}, "waits_total": {0, 0}, "wait_seconds_total": {0, 0},
	} {
		for index, value := range values {
			want[fmt.Sprintf(`mutex_%s{,mutex="%d"}`, name, index)] = value
		}
	}
	assert.Equal(t, want, samples)
	for _, family := range regexp.MustCompile(`# TYPE (\w+)`).FindAllStringSubmatch(text, -1) {
		assert.Contains(t, string(read(t, monitoringPage)), "`"+family[1]+"`")
	}
	fails(t, exitUsage, "not both", "status", path, "--json", "--prometheus")
}

package stats

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

var (
	words   = Stats{At: format.End}
	death   = Death{Sequence: 7, Entry: 1}
	session = format.Session{File: 11, Boot: 22}
	first   = Clocks{Date: time.Date(2026, 3, 2, 4, 0, 0, 0, time.UTC), Uptime: 100 * time.Hour}
)

// seen returns a pool in which death was seen at first.
func seen(t *testing.T) *mem.Mem {
	m := mem.Private(make([]uint64, words.At+Words))
	m.Store(format.BootWord, session.Boot)
	require.Zero(t, words.DeadSince(m, death))
	require.Zero(t, words.SeeDead(m, death, session, first))
	return m
}

func after(date, uptime time.Duration) Clocks {
	return Clocks{Date: first.Date.Add(date), Uptime: first.Uptime + uptime}
}

func TestSettingTheDateMovesNoTakeover(t *testing.T) {
	m := seen(t)
	for _, step := range []time.Duration{time.Minute, 9000 * time.Hour, -9000 * time.Hour} {
		assert.Equal(t, time.Minute, words.SeeDead(m, death, session, after(step, time.Minute)))
		assert.Equal(t, first.Date, words.DeadSince(m, death))
	}
}

func TestWhateverCastsDoubtStartsTheClockAgain(t *testing.T) {
	type sighting struct {
		m *mem.Mem
		Death
		format.Session
	}
	for name, change := range map[string]func(*sighting){
		"a later grant":  func(s *sighting) { s.Sequence++ },
		"a later entry":  func(s *sighting) { s.Entry++ },
		"a copy":         func(s *sighting) { s.File++ },
		"a reboot":       func(s *sighting) { s.Boot++; s.m.Store(format.BootWord, s.Boot) },
		"a lost store":   func(s *sighting) { s.m.Store(words.At+uptimeWord, 1) },
		"an ended death": func(s *sighting) { words.Interrupted(s.m) },
	} {
		s := sighting{seen(t), death, session}
		change(&s)
		assert.Zero(t, words.SeeDead(s.m, s.Death, s.Session, after(time.Hour, time.Hour)), name)
		assert.Equal(t, time.Hour, words.SeeDead(s.m, s.Death, s.Session, after(2*time.Hour, 2*time.Hour)), name)
	}
}

func TestTheDateOutlastsARebootButNotItsDeath(t *testing.T) {
	m := seen(t)
	m.Store(format.BootWord, 33)
	words.SeeDead(m, death, format.Session{File: session.File, Boot: 33}, after(time.Hour, -99*time.Hour))
	assert.Equal(t, first.Date, words.DeadSince(m, death))
	assert.Zero(t, words.DeadSince(m, Death{Sequence: 8, Entry: 1}))
	words.Interrupted(m)
	assert.Zero(t, words.DeadSince(m, death))
}

func TestWithoutTheBootIDBothClocksMustAgree(t *testing.T) {
	m, blind := seen(t), format.Session{File: session.File}
	assert.Equal(t, time.Minute, words.SeeDead(m, death, blind, after(time.Hour, time.Minute)))
	assert.Equal(t, time.Minute, words.SeeDead(m, death, blind, after(time.Minute, time.Hour)), "another host")
	assert.Zero(t, words.SeeDead(m, death, blind, after(time.Hour, -time.Hour)), "a reboot")
	assert.Equal(t, time.Minute, words.SeeDead(m, death, blind, after(2*time.Hour, time.Minute-time.Hour)))
}

func TestWithoutAnUptimeNothingIsBelievedOrDisturbed(t *testing.T) {
	m := seen(t)
	assert.Zero(t, words.SeeDead(m, death, session, Clocks{Date: first.Date.Add(time.Hour)}))
	assert.Equal(t, time.Hour, words.SeeDead(m, death, session, after(time.Hour, time.Hour)))
}

func TestUptimeIsTheHostsInEveryTimeNamespace(t *testing.T) {
	const role = "PMLOCK_TEST_PRINT_UPTIME"
	if os.Getenv(role) != "" {
		fmt.Fprint(os.Stderr, int64(Now().Uptime))
		return
	}
	unshare := func(offset string, command ...string) *exec.Cmd {
		return exec.Command("unshare", append([]string{"--user", "--map-root-user", "--time", "--fork", "--monotonic", offset}, command...)...)
	}
	if unshare("0", "true").Run() != nil {
		t.Skip("this user cannot make a time namespace")
	}
	t.Setenv(role, "1")
	for _, offset := range []string{"1000000", "-2"} {
		before, cmd := Now().Uptime, unshare(offset, "sh", "-c", `exec "$@" 2>&1 >/dev/null`, "sh", os.Args[0], "-test.run=^"+t.Name()+"$")
		printed, err := cmd.Output()
		require.NoError(t, err)
		uptime, err := strconv.ParseInt(string(printed), 10, 64)
		require.NoError(t, err)
		assert.Greater(t, time.Duration(uptime), before)
		assert.Less(t, time.Duration(uptime), Now().Uptime)
	}
}

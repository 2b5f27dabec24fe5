//go:build amd64 && !race

package instructions

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// These tests pin the C library's front to the Go code. ctest runs them, and names
// a build of tests/c/traced.c here.
const frontVariable = "PMLOCK_TRACED_FRONT"

// More offsets in a pool of two slots. The traced child has the first.
const (
	tailAt, ownerAt, leftAt, rightAt = sharedLine, sharedLine + 8, sharedLine + 16, sharedLine + 24
	turnAt, recordAt, doorAt         = sharedLine + 32, sharedLine + 40, sharedLine + 56
	mineAt, nextAt                   = homeLine + 8, homeLine + 24
	journalLine                      = dataLine + 4096
	summaryAt, markAt                = sharedLine + lineSize + 40, homeLine + 2*lineSize + 40
	othersLine                       = homeLine + 3*lineSize
	othersBellAt, othersWakeAt       = othersLine + 32, othersLine + 2*lineSize
)

var emulated = locks.Options{Persistence: locks.EveryStep, EmulatePmem: true}

// compare requires that the front does what Go does, for as long as it does anything.
// It returns the front's events.
func (s scene) compare(t *testing.T) []string {
	front := os.Getenv(frontVariable)
	if front == "" {
		t.Skip("ctest runs this, as the test twins")
	}
	self, err := os.Executable()
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), poolName)
	if !s.options.EmulatePmem {
		path = pathOnDisk(t)
	}
	inC := s.play(t, front, path, math.MaxInt)
	own := slices.DeleteFunc(slices.Clone(inC), func(e string) bool { return e == entersGo })
	for s.coarse && len(own) > 0 && !strings.HasPrefix(own[len(own)-1], returned) {
		own = own[:len(own)-1] // half a call is not seen in Go
	}
	if len(own) > 0 {
		require.Equal(t, s.play(t, self, path, len(own)), own)
	}
	return inC
}

// after returns a meddle that acts once, after the first event that starts so.
func after(prefix string, f func(words)) func([]string, words) {
	return func(events []string, pool words) {
		first := slices.IndexFunc(events, func(e string) bool { return strings.HasPrefix(e, prefix) })
		if prefix == "" && len(events) == 0 || prefix != "" && first >= 0 && first == len(events)-1 {
			f(pool)
		}
	}
}

const listening = 1

func wake(bell int) string { return fmt.Sprintf("futex %d, op 1, value %d", bell, math.MaxInt32) }

func storeTo(offset int) string { return fmt.Sprintf("store %d ", offset) }

// unlikeTheFirstPassage makes stores show that would not have changed their words.
var unlikeTheFirstPassage = after("", func(pool words) {
	pool.set(turnAt, 1)
	for at := dataLine; at < dataLine+5*lineSize; at += 8 {
		pool.set(at, uint64(at))
	}
	for at := journalLine; at < journalLine+4*lineSize; at += 8 {
		pool.set(at, 7)
	}
})

func TestTwinPassages(t *testing.T) {
	for _, persistence := range []locks.Persistence{locks.EveryStep, locks.HolderOnly, locks.None} {
		t.Run(persistence.String(), func(t *testing.T) {
			options := locks.Options{Persistence: persistence, EmulatePmem: true}
			events := scene{options: options, calls: "lpfqqu", meddle: unlikeTheFirstPassage}.compare(t)
			assert.Contains(t, events, "locked "+storeTo(turnAt)+"= 0x0")
			assert.NotContains(t, events, entersGo)
			assert.NotContains(t, events, refused)
		})
	}
}

func TestTwinReaders(t *testing.T) {
	events := scene{options: emulated, calls: "rrvvlsu"}.compare(t)
	assert.Contains(t, events, "locked "+storeTo(markAt)+"= 0x2")
	assert.NotContains(t, events, entersGo)

	writer := after(returned, func(pool words) {
		pool.set(leftAt, 0x1800|2)
		pool.set(othersBellAt, listening)
	})
	assert.Contains(t, scene{options: emulated, calls: "rv", meddle: writer}.compare(t), wake(othersBellAt))

	reader := after("", func(pool words) {
		pool.set(summaryAt, 1)
		pool.set(markAt+othersLine-homeLine, 1)
	})
	events = scene{options: emulated, calls: "lu", coarse: true, meddle: reader}.compare(t)
	assert.Contains(t, events, entersGo)
	assert.NotContains(t, events, returned)
}

func TestTheTwinLeavesMsyncToGo(t *testing.T) {
	assert.Equal(t, []string{entersGo}, scene{calls: "lu"}.compare(t))
	events := scene{options: locks.Options{Persistence: locks.None}, calls: "lpuf"}.compare(t)
	assert.Equal(t, []string{returned, entersGo}, events[len(events)-2:])
}

func TestTwinsChooseTheSameInstruction(t *testing.T) {
	for _, env := range []string{"PMEM_NO_FLUSH=1", "PMEM_NO_CLWB=1", "PMEM_NO_CLWB=1 PMEM_NO_CLFLUSHOPT=1"} {
		assert.NotContains(t, scene{options: emulated, env: strings.Fields(env), calls: "lfu"}.compare(t), entersGo)
	}
}

func TestTwinsWakeTheSameSleepers(t *testing.T) {
	for name, c := range map[string]struct {
		bell   int
		arrive func(words)
	}{
		"the head of the lobby": {othersBellAt, func(pool words) {
			pool.set(doorAt, 7<<32|2)
			pool.set(othersBellAt, 0x40|listening)
		}},
		"a successor in the filter": {othersBellAt, func(pool words) {
			pool.set(tailAt, 2)
			pool.set(nextAt, pool.get(nextAt)|2)
			pool.set(othersBellAt, pool.get(mineAt)<<1|listening)
		}},
		"a rival in the arbitrator": {othersWakeAt, func(pool words) {
			pool.set(rightAt, 0x1000|2)
			pool.set(othersWakeAt, (leftAt/8<<1|1)<<1|listening)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			events := scene{options: emulated, calls: "lu", meddle: after(returned, c.arrive)}.compare(t)
			assert.Contains(t, events, wake(c.bell))
			assert.NotContains(t, events, entersGo)
		})
	}
}

func TestTheTwinStopsAtARival(t *testing.T) {
	for offset, value := range map[int]uint64{tailAt: 2, ownerAt: 2, leftAt: 0x802, rightAt: 0x802, recordAt: 0x1000} {
		arrive := after(storeTo(mineAt), func(pool words) { pool.set(offset, value) })
		events := scene{options: emulated, calls: "lu", meddle: arrive}.compare(t)
		assert.Equal(t, entersGo, events[len(events)-1], offset)
		assert.NotContains(t, events, returned, offset)
	}
}

// Go may learn to heed a word that the front passes over.
func TestTwinsHeedTheSameWords(t *testing.T) {
	for _, line := range []int{sharedLine, sharedLine + lineSize, homeLine, homeLine + 2*lineSize} {
		for offset := line; offset < line+lineSize; offset += 8 {
			for _, c := range []struct {
				calls, when string
				bits        uint64
			}{{"lsu", "", 0x1802}, {"lu", returned, 2}, {"rv", "", 2}} {
				t.Run(fmt.Sprintf("%s with %d^%#x after %q", c.calls, offset, c.bits, c.when), func(t *testing.T) {
					flip := after(c.when, func(pool words) { pool.set(offset, pool.get(offset)^c.bits) })
					scene{options: emulated, calls: c.calls, coarse: true, meddle: flip}.compare(t)
				})
			}
		}
	}
}

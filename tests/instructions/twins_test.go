//go:build amd64 && !race

package instructions

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// These tests pin the C library's front to the Go code. ctest runs them, and names
// a build of front/traced.c here.
const frontVariable = "PMLOCK_TWIN"

func program(t *testing.T, variable string) string {
	path := os.Getenv(variable)
	if path == "" {
		t.Skip("ctest runs this, as the test twins")
	}
	return path
}

// More offsets in a pool of two slots. The traced child has the first.
const (
	tailAt, ownerAt, leftAt, rightAt = sharedLine, sharedLine + 8, sharedLine + 16, sharedLine + 24
	turnAt, recordAt, doorAt         = sharedLine + 32, sharedLine + 40, sharedLine + 56
	mineAt, nextAt                   = homeLine + 8, homeLine + 24
	stateAt, typeAt, cursorAt        = homeLine, homeLine + 40, homeLine + 48
	unsettledAt, conditionAt         = sharedLine + lineSize + 48, sharedLine + lineSize + 56
	journalLine                      = dataLine + dataSize
	summaryAt, markAt                = sharedLine + lineSize + 40, homeLine + 2*lineSize + 40
	othersLine                       = homeLine + 3*lineSize
	othersBellAt, othersWakeAt       = othersLine + 32, othersLine + 2*lineSize
)

var emulated = locks.Options{Persistence: locks.EveryStep, EmulatePmem: true}

// compare requires that the front does what Go does, for as long as it does anything.
// It returns the front's events.
func (s scene) compare(t *testing.T) []string {
	inC := s.playAll(t, program(t, frontVariable))
	own := slices.DeleteFunc(slices.Clone(inC), func(e string) bool { return e == entersGo })
	for s.coarse && len(own) > 0 && !strings.HasPrefix(own[len(own)-1], returned) {
		own = own[:len(own)-1] // half a call is not seen in Go
	}
	switch {
	case s.intoGo || !slices.Contains(inC, entersGo):
		require.Equal(t, s.inGo(t), own, s.calls)
	case len(own) > 0:
		require.Equal(t, s.play(t, self(t), len(own)), own, s.calls)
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

// everyCall reaches each flush and fence of the front.
const everyCall = "l" + "p60+10,62+2,0+0,255+9," + "f60+140," + "p64+16," + "p64+16," + "u" + "L120+9,0+0," + "p8+8," + "u"

func TestTwinPassages(t *testing.T) {
	for _, persistence := range []locks.Persistence{locks.EveryStep, locks.HolderOnly, locks.None} {
		t.Run(persistence.String(), func(t *testing.T) {
			options := locks.Options{Persistence: persistence, EmulatePmem: true}
			events := scene{options: options, calls: everyCall, meddle: unlikeTheFirstPassage}.compare(t)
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
	events := scene{options: locks.Options{Persistence: locks.None}, calls: "lp60+10,uf60+140,"}.compare(t)
	assert.Equal(t, []string{returned, entersGo}, events[len(events)-2:])
}

func TestTwinsChooseTheSameInstruction(t *testing.T) {
	for _, env := range []string{"PMEM_NO_FLUSH=1", "PMEM_NO_CLWB=1", "PMEM_NO_CLWB=1 PMEM_NO_CLFLUSHOPT=1"} {
		assert.NotContains(t, scene{options: emulated, env: strings.Fields(env), calls: "lf60+140,u"}.compare(t), entersGo)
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

// Go may learn to heed a word that the front passes over. Where the front heeds one, it leaves
// a call to Go, and only the calls before that can be compared.
func TestTwinsHeedTheSameWords(t *testing.T) {
	for _, c := range []struct {
		calls, when string
		bits        uint64
		leftToGo    map[int]int // the call that is, by the word that is changed
	}{
		{"lsu", "", 0x1802, map[int]int{
			tailAt: 0, ownerAt: 0, leftAt: 0, rightAt: 0, recordAt: 0, doorAt: 0, stateAt: 0, typeAt: 0, cursorAt: 0, conditionAt: 1,
		}},
		{"lu", returned, 2, map[int]int{ownerAt: 1, recordAt: 1, stateAt: 1, cursorAt: 1}},
		{"rv", "", 2, map[int]int{tailAt: 0, leftAt: 0, rightAt: 0, recordAt: 0, unsettledAt: 0}},
	} {
		for _, line := range []int{sharedLine, sharedLine + lineSize, homeLine, homeLine + 2*lineSize} {
			for offset := line; offset < line+lineSize; offset += 8 {
				t.Run(fmt.Sprintf("%s with %d^%#x after %q", c.calls, offset, c.bits, c.when), func(t *testing.T) {
					flip := after(c.when, func(pool words) { pool.set(offset, pool.get(offset)^c.bits) })
					events := scene{options: emulated, calls: c.calls, coarse: true, meddle: flip}.compare(t)
					call, heeded := c.leftToGo[offset]
					if require.Equal(t, heeded, slices.Contains(events, entersGo), events); heeded {
						assert.Equal(t, call, count(events, returned), events)
					}
				})
			}
		}
	}
}

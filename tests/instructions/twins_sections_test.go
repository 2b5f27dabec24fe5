//go:build amd64 && !race

package instructions

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

var sectionSeed = flag.Uint64("seed", 1, "chooses the random sections")

const (
	frontParts  = 16   // the most that the front keeps
	journalSize = 1024 // bytes
	entryWords  = 3    // beside those of its part
	logWords    = entryWords + journalSize/8
)

type part struct{ offset, size int }

func (p part) cost() int { return entryWords + (p.offset+p.size+7)/8 - p.offset/8 }

// section builds the Protects of one section, and works out which are beyond the front.
type section struct {
	*rand.Rand
	entries []part // those that no earlier one covers
	words   int
	batch   int // the mean number of parts in a call
	calls   []string
	beyond  int // the first call that is, or -1
}

func (s *section) covers(p part) bool {
	return p.size == 0 || slices.ContainsFunc(s.entries, func(q part) bool { return q.offset <= p.offset && p.offset+p.size <= q.offset+q.size })
}

// protect adds a part, to the latest call or to a new one.
func (s *section) protect(p part) {
	if latest := s.calls[len(s.calls)-1]; latest == "l" || latest != "L" && s.IntN(s.batch) == 0 {
		s.calls = append(s.calls, "p")
	}
	s.calls[len(s.calls)-1] += fmt.Sprintf("%d+%d,", p.offset, p.size)
	if !s.covers(p) {
		s.entries, s.words = append(s.entries, p), s.words+p.cost()
	}
	if s.beyond < 0 && (len(s.entries) > frontParts || s.words > logWords) {
		s.beyond = len(s.calls) - 1
	}
}

// anyPart is small, and often has to do with an earlier one.
func (s *section) anyPart() part {
	fresh := part{s.IntN(dataSize - 64), 1 + s.IntN(20)}
	if len(s.entries) == 0 {
		return fresh
	}
	old := s.entries[s.IntN(len(s.entries))]
	choices := []part{
		fresh, fresh, fresh, fresh,
		{fresh.offset | 63, 2},                  // in two lines
		{dataSize - fresh.size, fresh.size},     // at the end
		{fresh.offset, 0},                       // empty
		old,                                     // repeated
		{old.offset + old.size/2, old.size / 2}, // inside
		{max(0, old.offset-1), old.size},        // overlapping
		{max(0, old.offset-2), min(old.size+2, 24)},
	}
	return choices[s.IntN(len(choices))]
}

// fill adds one part that brings the log to so many words.
func (s *section) fill(words int) {
	for {
		size := (words - s.words - entryWords) * 8
		if p := (part{s.IntN(dataSize-size)&^7 + 1, size - 1}); !s.covers(p) {
			s.protect(p)
			return
		}
	}
}

// scramble makes each store to the data's journal show, and each entry differ.
func scramble(random *rand.Rand) func([]string, words) {
	noise := make([]uint64, dataSize/8+logWords)
	for i := range noise {
		noise[i] = random.Uint64()
	}
	return after("", func(pool words) {
		for i, word := range noise {
			if at := dataLine + 8*i; at < journalLine {
				pool.set(at, word)
			} else {
				pool.set(at+lineSize, word)
			}
		}
	})
}

// Past its limits the front must store nothing, and Go must carry on from the front's
// entries exactly as from its own.
func TestTwinsAgreeOnRandomSections(t *testing.T) {
	persistences := []locks.Persistence{locks.HolderOnly, locks.EveryStep, locks.HolderOnly, locks.None}
	const all = 1000
	for n, shape := range []struct {
		lock                  string
		entries, words, batch int
	}{
		{"l", 1, 0, 4}, {"l", frontParts, 0, 4}, {"l", frontParts + 1, 0, 4}, {"l", frontParts + 5, 0, 4},
		{"l", 0, logWords, 4}, {"l", frontParts - 1, logWords, 4}, {"l", 3, logWords + 1, 4}, {"l", 0, logWords + 1, 4},
		{"L", 5, 0, 4}, {"L", frontParts, 0, all}, {"L", frontParts + 1, 0, 4}, {"L", frontParts + 1, 0, all},
		{"L", 2, logWords, all}, {"L", 2, logWords + 1, all},
	} {
		t.Run(fmt.Sprintf("seed %d, %v", *sectionSeed, shape), func(t *testing.T) {
			s := section{Rand: rand.New(rand.NewPCG(*sectionSeed, uint64(n))), calls: []string{shape.lock}, batch: shape.batch, beyond: -1}
			for len(s.entries) < shape.entries {
				s.protect(s.anyPart())
			}
			if shape.words != 0 {
				s.fill(shape.words)
			}
			s.protect(s.entries[0]) // which needs no room
			script := strings.Join(s.calls, "") + "u"
			options := locks.Options{Persistence: persistences[n%len(persistences)], EmulatePmem: true, JournalSize: journalSize}
			play := scene{options: options, warmUp: "lp0+1,ulu", calls: script, intoGo: true, meddle: scramble(s.Rand)}
			if s.beyond >= 0 { // the other sections have each step of the front's
				play.skim = len(s.calls)
			}
			events := play.compare(t)

			assert.Equal(t, s.words > logWords, slices.Contains(events, refused), script)
			at := slices.Index(events, entersGo)
			if s.beyond < 0 {
				assert.Equal(t, -1, at, "the front left it to Go: %s", script)
				return
			}
			require.NotEqual(t, -1, at, "the front went past its limits: %s", script)
			assert.Equal(t, s.beyond, count(events[:at], returned), script)
			assert.True(t, at == 0 || events[at-1] == returned, "the front began a call that it left to Go: %s", script)
		})
	}
}

func count(events []string, event string) int {
	return len(slices.DeleteFunc(slices.Clone(events), func(e string) bool { return e != event }))
}

func TestBarriersOfWholeUpdates(t *testing.T) {
	options := locks.Options{Persistence: locks.HolderOnly, EmulatePmem: true, Mutexes: 2}
	for script, barriers := range map[string]int{"lp0+8,u": 4, "L0+8,u": 3, "G0+8,u": 5} {
		events := scene{options: options, calls: script}.inGo(t)
		assert.Equal(t, barriers, count(events, string(sfence)), script)
		assert.NotContains(t, events, refused)
	}
}

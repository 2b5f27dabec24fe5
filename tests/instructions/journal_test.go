//go:build amd64 && !race

package instructions

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// The journal's first line, and the 25 words of the child's two entries.
const sealLine = dataLine + 8192

var (
	logLines       = []int{sealLine + lineSize, sealLine + 2*lineSize, sealLine + 3*lineSize, sealLine + 4*lineSize}
	protectedLines = []int{dataLine, dataLine + lineSize, dataLine + 2*lineSize, dataLine + 3*lineSize, dataLine + farByte}
)

func TestTheJournalAddsOneBarrierToProtectAndOneToUnlock(t *testing.T) {
	p := traceEmulated(t, locks.HolderOnly, journalVariable+"=1")
	record := barrier{[]int{sharedLine}, sfence}
	assert.Equal(t, []barrier{record}, p.lock.barriers)
	assert.Equal(t, []barrier{{logLines, sfence}}, p.persist.barriers)
	assert.Equal(t, []barrier{{protectedLines, sfence}, record}, p.unlock.barriers)
	for _, c := range []*call{p.lock, p.persist, p.unlock} {
		assert.Equal(t, len(c.barriers), c.sfences)
		assert.Empty(t, c.syscalls)
	}

	p = traceEmulated(t, locks.None, journalVariable+"=1")
	assert.Zero(t, p.persist.sfences+p.unlock.sfences)
}

func TestEachBarrierOfTheJournalIsOneMsync(t *testing.T) {
	p := trace(t, pathOnDisk(t), locks.Options{Persistence: locks.HolderOnly}, journalVariable+"=1")
	var msyncs [3]int
	for n, c := range []*call{p.lock, p.persist, p.unlock} {
		for _, number := range c.syscalls {
			if number == unix.SYS_MSYNC {
				msyncs[n]++
			}
		}
	}
	assert.Equal(t, [3]int{1, 1, 2}, msyncs)
	for _, line := range logLines {
		assert.False(t, p.persist.dirty[line])
	}
	assert.True(t, p.persist.changed[logLines[0]])
}

package locks

import (
	"encoding/binary"
	"hash/crc32"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// These tests spell out docs/format.md, and take no constant from the code. If
// one fails, existing pools have stopped working: raise format.Version instead.

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

// nodes counts the nodes of a k-ary tree over n leaves.
func nodes(n, k int) (count int) {
	for count == 0 || n > 1 {
		n = (n + k - 1) / k
		count += n
	}
	return count
}

func TestLayoutOfThePool(t *testing.T) {
	for slots, k := range map[int]int{1: 2, 4: 2, 5: 3, 27: 3, 28: 4, 64: 4, 256: 4, 257: 5, 1024: 5} {
		first := roundUp(4096+256*slots, 4096)
		stride := roundUp(64*(k+slots*(k+1)+nodes(slots, k)*(1+k+nodes(k, 2))), 128)
		data := roundUp(first+3*stride, 4096)

		s := state.New(format.Header{Slots: slots, Mutexes: 3, DataSize: 4097})
		assert.Equal(t, k, s.Levels(), "%d slots", slots)
		assert.Equal(t, first+2*stride, s.Mutex(2).Queue.Levels[0].Filter.Tail.Bytes(), "%d slots", slots)
		assert.Equal(t, data, s.DataOffset(), "%d slots", slots)
		assert.Equal(t, data+8192, s.Size(), "%d slots", slots)
	}
	assert.Equal(t, 53248, state.New(format.Header{Slots: 64, Mutexes: 1}).Size())
}

func TestLayoutOfTheJournals(t *testing.T) {
	p := newPool(t, Options{Slots: 8, Mutexes: 3, DataSize: 4097, JournalSize: 2001})
	const data = 20480
	first, stride := data+8192, roundUp(64+24+roundUp(2001, 8), 128)
	require.Equal(t, data, p.state.DataOffset())
	assert.Equal(t, roundUp(first+3*stride, 4096), len(contents(t, p.path)))

	mu := attach(t, p, "a").Mutex(2)
	lock(t, mu)
	p.Data()[4096] = 9
	require.NoError(t, mu.Protect(p.Data()[4096:]))
	got := make([]uint64, 11)
	require.NoError(t, second(binary.Decode(p.file.Bytes[first+2*stride:], binary.LittleEndian, got)))
	assert.Equal(t, []uint64{1, 1, 4, 0, 0, 0, 0, 0, 4096, 1, 9}, got)
}

func TestLayoutOfAMutex(t *testing.T) {
	const (
		k, slots   = 3, 8
		mutex      = 8192
		generation = 1 << 12
		waiting    = 2 << 11
		held       = 3 << 11
	)
	level := func(l int) int { return mutex + 64*(l-1) }
	home := func(id, l int) int { return mutex + 64*(k+(id-1)*(k+1)+l-1) }
	queue := func(n int) int { return home(slots+1, 1) + 64*n*(1+k+nodes(k, 2)) }

	slowPath := scenes[len(scenes)-1]
	for source, raw := range map[string][]byte{
		"written now": slowPath.stage(t, EveryStep),
		"stored":      unpack(t, storedPath(1, EveryStep, slowPath)),
	} {
		expect := func(what string, offset int, words ...uint64) {
			got := make([]uint64, len(words))
			require.NoError(t, second(binary.Decode(raw[offset:], binary.LittleEndian, got)))
			assert.Equal(t, words, got, "%s, %s", what, source)
		}
		// Six calls waited, and gave up. The stored pool has no lobby.
		door := uint64(6 << 32)
		if source == "stored" {
			door = 0
		}
		name := []byte("level 2")
		expect("name of ID 2", 4096+256, uint64(crc32.Checksum(name, crc32.MakeTable(crc32.Castagnoli)))<<32|7)
		assert.Equal(t, name, raw[4096+256+8:][:7])

		// ID 1 holds the mutex, in its third passage. IDs 2, 3 and 4 crashed on each
		// level above their own, so they are on their second nodes there.
		expect("level 1", level(1), generation|4, 1, held|1, waiting|2, 1, 1<<11|1, 3, door)
		expect("level 2", level(2), generation|4, 2, held|2, waiting|3, 1, 0, 0, 0)
		expect("level 3", level(3), generation|4, 3, held|3, waiting|4, 1, 0, 0, 0)
		expect("ID 1, level 1", home(1, 1), 2, 2*generation|1, 0, 2*generation|2, 0, 0, 0, 0)
		expect("ID 4, level 1", home(4, 1), 2, generation|4, 0, generation)
		expect("ID 4, its type and cursor", home(4, 1)+40, 1, 1<<8|2, 0)
		raw[home(4, 3)+32] &^= 1 // whether it still listens depends on timing
		expect("ID 4, its bell on level 3", home(4, 3)+32, 3<<1)
		expect("ID 4, its height and depth", home(4, k+1)+8, 2, 4)

		// ID 4 is on port 1 of the second queue of tier 0, and on port 2 of the root.
		expect("tail of queue 1", queue(1), generation|1)
		expect("its port 1", queue(1)+64, 1<<63|generation|1, 2<<11, generation|1<<11, generation)
		expect("tail of the root", queue(3), generation|2)
		expect("its port 2", queue(3)+128, 1<<63|generation|2, 2<<11, generation|1<<11, generation)
	}
}

func TestLayoutOfTheHolderRecord(t *testing.T) {
	p := newPool(t, Options{Slots: 8})
	record := func() uint64 { return binary.LittleEndian.Uint64(p.file.Bytes[8192+40:]) }
	dieHolding(t, p, "a", 0)
	mu := hold(t, p, "a")
	assert.EqualValues(t, (1<<12|1)<<32|1<<16|1<<11|1, record(), "held by ID 1, which re-entered once")
	require.NoError(t, mu.Abandon())
	assert.EqualValues(t, 1<<12|1, record())
	require.NoError(t, hold(t, p, "").Abandon())
	assert.EqualValues(t, 1<<12, record())
	pass(t, mu)
	assert.Zero(t, record())
}

func TestLayoutOfTheHolderRecordAfterARollback(t *testing.T) {
	p := newPool(t, Options{Slots: 8, DataSize: 8})
	record := func() uint64 { return binary.LittleEndian.Uint64(p.file.Bytes[8192+40:]) }
	mu := hold(t, p, "a")
	require.NoError(t, mu.Protect(p.Data()))
	assert.EqualValues(t, 1<<11|1, record())
	require.NoError(t, mu.Abandon())
	mu = hold(t, p, "b")
	assert.EqualValues(t, (1<<13|1<<12|1)<<32|1<<13|1<<11|2, record(), "held by ID 2, which inherited from ID 1 and rolled back")
	require.NoError(t, mu.Abandon())
	assert.EqualValues(t, 1<<13|1<<12|2, record())
}

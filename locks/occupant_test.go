package locks

import (
	"encoding/binary"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// withoutProcesses leaves the part of a status that is the same in every run.
func withoutProcesses(s Status) Status {
	forget := func(p *ParticipantStatus) { p.PID, p.AttachedAt, p.DeadSince = 0, time.Time{}, time.Time{} }
	for n := range s.Attached {
		forget(&s.Attached[n])
	}
	for _, m := range s.Mutexes {
		if m.Holder != nil {
			forget(m.Holder)
		}
		for n := range m.Readers {
			forget(&m.Readers[n])
		}
		for n := range m.Waiters {
			forget(&m.Waiters[n])
		}
	}
	return s
}

func TestStatusSaysWhichProcess(t *testing.T) {
	p, start := newPool(t, Options{Slots: 8, Mutexes: 2}), time.Now()
	me, since := attach(t, p, "job"), time.Unix(77, 0).UTC()
	lock(t, me.Mutex(1))
	host.Of(me).Holds(1, since, 4321)
	whole := func() Status {
		s, err := p.Status()
		require.NoError(t, err)
		return s
	}
	holder := func() ParticipantStatus { return *whole().Mutexes[1].Holder }
	got := holder()
	assert.WithinRange(t, got.AttachedAt, start, time.Now())
	assert.Equal(t, ParticipantStatus{Name: "job", Alive: true, Path: PathFast, Level: 1,
		PID: os.Getpid(), AttachedAt: got.AttachedAt, HeldSince: since, CommandPID: 4321}, got)
	assert.ErrorContains(t, second(attach(t, p, "").Mutex(1).TryLock()), got.Process())
	assert.ErrorContains(t, second(p.Attach("job")), whole().Attached[0].Process())

	// Three levels, so four lines.
	lines := func(mutex int) []byte { return p.file.Bytes[p.state.Mutex(mutex).Queue.Homes.At(1).Bytes():] }
	word := binary.LittleEndian.Uint64
	assert.Equal(t, []uint64{4321, 77e9}, []uint64{word(lines(1)[56:]), word(lines(1)[64+56:])})
	assert.EqualValues(t, got.AttachedAt.UnixNano(), word(lines(0)[64+48:]))
	process := lines(0)[3*64+56:][:8]
	assert.EqualValues(t, os.Getpid(), uint32(word(process)))
	binary.LittleEndian.PutUint32(process[4:], 99)
	assert.EqualValues(t, 99, holder().PIDNamespace)
	assert.Contains(t, holder().Process(), "another PID namespace")

	// A participant that is still attaching, in a slot whose last occupant was killed.
	stale := slices.Clone(process)
	require.NoError(t, me.Close())
	copy(process, stale)
	old := stopHolding(t, p, ofd.Range{Start: poolfile.Seat(1).Start, Len: 5})
	assert.Equal(t, ParticipantStatus{Name: "job", Alive: true, Path: PathFast, Level: 1}, holder())
	require.NoError(t, old.Close())

	lock(t, attach(t, p, "job").Mutex(1))
	assert.Zero(t, holder().HeldSince, "that was the last occupant's")
}

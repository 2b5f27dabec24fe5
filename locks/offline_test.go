package locks

import (
	"encoding/json"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

func firstLevel(p *Pool, index int) *adaptive.Level { return &p.state.Mutex(index).Queue.Levels[0] }

func holderWordOf(p *Pool, index int) mem.Addr {
	return firstLevel(p, index).Filter.Tail + adaptive.SpareWord
}

func TestCheckFindsDamageAndRepairMendsIt(t *testing.T) {
	for name, damage := range map[string]func(*Pool){
		"wild tail":      func(p *Pool) { p.mem.Store(firstLevel(p, 0).Filter.Tail, 2000) },
		"wild pred":      func(p *Pool) { p.mem.Store(firstLevel(p, 0).Filter.Pred(2), 1<<63) },
		"unknown state":  func(p *Pool) { p.mem.Store(firstLevel(p, 0).Filter.Lines.At(3), 9) },
		"orphaned tail":  func(p *Pool) { p.mem.Store(firstLevel(p, 1).Filter.Tail, 3) },
		"orphaned side":  func(p *Pool) { p.mem.Store(firstLevel(p, 1).Arbitrator.At+1, 3<<mem.IDBits|3) },
		"one name twice": func(p *Pool) { p.state.Roster.Write(p.mem, 4, "holder") },
		"last word of core": func(p *Pool) {
			p.mem.Store(holderWordOf(p, 0)-adaptive.SpareWord+p.state.Mutex(0).Queue.Size()-mem.Line, 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{Slots: 4, Mutexes: 2, DataSize: 4, Persistence: EveryStep})
			copy(p.Data(), "data")
			dieHolding(t, p, "holder", 0)
			dieWaiting(t, p, "waiter", 0)
			require.NoError(t, Check(p.path))

			damage(p)
			before := contents(t, p.path)
			assert.ErrorIs(t, Check(p.path), ErrDamaged)
			assert.ErrorIs(t, Repair(p.path, RepairOptions{}), ErrInUse)
			require.NoError(t, p.Close())
			_, err := Open(p.path, Options{})
			require.ErrorIs(t, err, ErrDamaged)
			assert.ErrorContains(t, err, "pmlock repair")
			assert.Equal(t, before, contents(t, p.path))

			require.NoError(t, Repair(p.path, RepairOptions{}))
			require.NoError(t, Check(p.path))
			p = open(t, p.path, Options{})
			assert.Equal(t, "data", string(p.Data()))
			assert.Empty(t, status(t, p).Mutexes[0].Waiters)
			me := attach(t, p, "holder")
			assert.Equal(t, Grant{Interrupted: true, Previous: "holder", Sequence: 1}, pass(t, me.Mutex(0)))
			assert.Equal(t, Grant{Sequence: tokenAfter(p, 0)}, pass(t, me.Mutex(1)))
		})
	}
}

func TestRepairOfALostHolderLeavesTheSectionInterrupted(t *testing.T) {
	for name, word := range map[string]func(*Pool) mem.Addr{
		"record": func(p *Pool) mem.Addr { return holderWordOf(p, 0) },
		"name":   func(p *Pool) mem.Addr { return p.state.Roster.Entries.At(1) + 1 },
	} {
		t.Run(name, func(t *testing.T) {
			forEachSetting(t, func(t *testing.T, persistence Persistence) {
				p := newPool(t, Options{Persistence: persistence})
				dieHolding(t, p, "holder", 0)
				p.mem.Store(word(p), 0xdeadbeef)
				require.NoError(t, p.Close())
				for _, err := range everyOpener(p.path)[:3] { // the fourth repairs it
					assert.ErrorIs(t, err, ErrDamaged)
				}
				p = open(t, p.path, Options{})
				assert.Equal(t, Grant{Interrupted: true, Sequence: tokenAfter(p, 1)}, lock(t, attach(t, p, "next").Mutex(0)))
			})
		})
	}
}

func TestRepairFreesASlotThatWasKeptForALostName(t *testing.T) {
	p := newPool(t, Options{Slots: 1})
	mu := attach(t, p, "gone").Mutex(0)
	lock(t, mu)
	require.NoError(t, mu.Abandon())
	p.mem.Store(p.state.Roster.Entries.At(1)+1, 0xdeadbeef)
	require.NoError(t, p.Close())

	require.NoError(t, Repair(p.path, RepairOptions{}))
	p = open(t, p.path, Options{})
	assert.Equal(t, Grant{Interrupted: true, Sequence: tokenAfter(p, 1)}, lock(t, attach(t, p, "next").Mutex(0)))
}

func TestPoolThatPromisedNothingWorksAfterPowerLoss(t *testing.T) {
	p := newPool(t, Options{Slots: 2, Persistence: None})
	for a := format.BootWord; a.Bytes() < p.state.DataOffset(); a++ {
		p.mem.Store(a, uint64(a)*0x9e3779b97f4a7c15)
	}
	assert.ErrorIs(t, Check(p.path), ErrDamaged, "a pool that is open has not been through a reboot")
	require.NoError(t, p.Close())
	assert.NoError(t, Check(p.path), "that is no damage: the next Open mends it")
	p = open(t, p.path, Options{})
	pass(t, attach(t, p, "me").Mutex(0))
	assert.NoError(t, Check(p.path))
}

func TestCheckPassesABusyPool(t *testing.T) {
	p := newPool(t, Options{Slots: 4})
	done := make(chan struct{})
	const workers = 2
	for range workers {
		go func() {
			for range 300 {
				dieHolding(t, p, "", 0)
			}
			done <- struct{}{}
		}()
	}
	for running := workers; running > 0; {
		select {
		case <-done:
			running--
		default:
			assert.NoError(t, Check(p.path))
		}
	}
}

func TestCheckPassesAPoolThatIsRebuiltAgainAndAgain(t *testing.T) {
	const mutexes, openers = 64, 4
	p := newPool(t, Options{Slots: 2, Mutexes: mutexes})
	me := attach(t, p, "dead")
	for index := range mutexes {
		lock(t, me.Mutex(index))
	}
	require.NoError(t, p.Close())
	var running atomic.Int32
	running.Store(openers)
	for range openers {
		go func() {
			defer running.Add(-1)
			for range 500 {
				if opened, err := Open(p.path, Options{}); assert.NoError(t, err) {
					assert.NoError(t, opened.Close())
				}
			}
		}()
	}
	// One pass must do, since this release counts its rebuilds.
	assert.NoError(t, readOnly(p.path, func(view *Pool) {
		for running.Load() > 0 {
			assert.NoError(t, view.check())
		}
	}))
}

func TestInspectNeitherWaitsNorWrites(t *testing.T) {
	p := newPool(t, Options{Slots: 4, Mutexes: 2, DataSize: 10, EmulatePmem: true})
	dieHolding(t, p, "dead", 0)
	block(t, attach(t, p, "waiter").Mutex(0))
	require.True(t, sure(p.file.FD.TryLock(poolfile.Gate)))
	s, err := Inspect(p.path)
	require.NoError(t, err)
	s.Medium = MediumMemory
	text, err := json.Marshal(withoutProcesses(s))
	require.NoError(t, err)
	assert.JSONEq(t, `{
		"format_version": 3, "size": 28672, "journal_size": 4096, "slots": 4, "data_size": 10, "levels": 2,
		"medium": "memory", "emulate_pmem": true, "persistence": "every-step", "survives_power_loss": false,
		"attached": [{"slot": 1, "name": "waiter", "alive": true}], "attaching": [],
		"mutexes": [
			{"index": 0, "holder": {"slot": 0, "name": "dead", "alive": false, "path": "fast", "level": 1},
			 "interrupted": true, "previous": "dead", "sequence": 1, "deepest_level": 1, "interruptions": 0, "takeovers": 0, "waits": 0, "wait_seconds": 0,
			 "waiters": [{"slot": 1, "name": "waiter", "alive": true, "path": "fast", "level": 1}]},
			{"index": 1, "holder": null, "interrupted": false, "previous": "", "sequence": 0, "deepest_level": 1, "interruptions": 0, "takeovers": 0, "waits": 0, "wait_seconds": 0, "waiters": []}
		]}`, string(text))

	require.NoError(t, p.Close())
	before := contents(t, p.path)
	require.NoError(t, second(Inspect(p.path)))
	require.NoError(t, Check(p.path))
	assert.Equal(t, before, contents(t, p.path))
}

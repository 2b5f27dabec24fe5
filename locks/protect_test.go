package locks

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/pmdk"
)

var errRefused = errors.New("refused")

func journaled(t testing.TB, options Options) *Pool {
	options.DataSize, options.EmulatePmem = 4096, true
	p := newPool(t, options)
	copy(p.Data(), "as they were, and more of the same")
	return p
}

// journalAt returns the offset of mutex 0's journal in a pool from journaled.
func journalAt(p *Pool) int { return p.state.DataOffset() + 4096 }

func TestAnInterruptedSectionIsRolledBack(t *testing.T) {
	closed := func(t *testing.T, p *Pool, mu *Mutex) *Pool {
		require.NoError(t, mu.me.Close())
		return p
	}
	for name, c := range map[string]struct {
		holder, next string
		interrupt    func(*testing.T, *Pool, *Mutex) *Pool
	}{
		"re-entry": {"a", "a", closed},
		"takeover": {"", "b", closed},
		"abandon": {"a", "b", func(t *testing.T, p *Pool, mu *Mutex) *Pool {
			require.NoError(t, mu.Abandon())
			return p
		}},
		"release": {"a", "b", func(t *testing.T, p *Pool, mu *Mutex) *Pool {
			require.NoError(t, closed(t, p, mu).Release(0))
			return p
		}},
		"reopen": {"a", "a", func(t *testing.T, p *Pool, _ *Mutex) *Pool { return reopen(t, p) }},
		"reboot": {"a", "a", func(t *testing.T, p *Pool, _ *Mutex) *Pool {
			require.NoError(t, p.Close())
			return open(t, fileWith(t, withWord(contents(t, p.path), 264, 2)), Options{})
		}},
		"repair": {"a", "a", func(t *testing.T, p *Pool, _ *Mutex) *Pool {
			require.NoError(t, errors.Join(p.Close(), Repair(p.path, RepairOptions{})))
			return open(t, p.path, Options{})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			forEachSetting(t, func(t *testing.T, persistence Persistence) {
				p := journaled(t, Options{Persistence: persistence})
				data, mu := p.Data(), hold(t, p, c.holder)
				scribble(t, mu, data[100:110])
				require.NoError(t, mu.Unlock())
				want := slices.Clone(data)

				lock(t, mu)
				scribble(t, mu, data[3:13], data[4095:], nil)
				scribble(t, mu, data[0:20], data[3:13], data[105:900])
				data[20], want[20] = '!', '!' // not protected, though in a word that is
				p = c.interrupt(t, p, mu)
				require.NoError(t, Check(p.path))

				next := attach(t, p, c.next).Mutex(0)
				grant := pass(t, next)
				assert.Equal(t, Grant{Interrupted: true, Previous: c.holder, Sequence: grant.Sequence, RolledBack: true}, grant)
				assert.Equal(t, want, p.Data())
				assert.Equal(t, Grant{Sequence: tokenAfter(p, grant.Sequence)}, pass(t, next))
			})
		})
	}
}

func TestOnlyTheInterruptedSectionIsRolledBack(t *testing.T) {
	p := journaled(t, Options{})
	data, mu := p.Data(), hold(t, p, "a")
	scribble(t, mu, data[:8])
	require.NoError(t, mu.Unlock())
	want := slices.Clone(data)
	lock(t, mu)
	require.NoError(t, mu.me.Close())

	mu = attach(t, p, "a").Mutex(0)
	assert.Equal(t, Grant{Interrupted: true, Previous: "a", Sequence: 2}, lock(t, mu), "it protected nothing")
	scribble(t, mu, data[:8], data[8:16])
	require.NoError(t, mu.me.Close())

	// The same sequence, and the same first entry. The old second one must not follow it.
	mu = hold(t, p, "a")
	data[8], want[8] = '!', '!'
	scribble(t, mu, data[:8])
	require.NoError(t, mu.Abandon())
	lock(t, mu)
	require.NoError(t, mu.Abandon())
	assert.True(t, pass(t, mu).RolledBack, "it stays until an Unlock")
	assert.Equal(t, want, data)
}

func TestEachMutexRollsBackItsOwnBytes(t *testing.T) {
	p := journaled(t, Options{Mutexes: 2, JournalSize: 8})
	data, me := p.Data(), attach(t, p, "a")
	for index := range 2 {
		lock(t, me.Mutex(index))
		scribble(t, me.Mutex(index), data[index:index+1])
	}
	require.NoError(t, errors.Join(me.Mutex(0).Abandon(), me.Mutex(1).Unlock()))
	pass(t, me.Mutex(0))
	assert.Equal(t, "at", string(data[:2]))
}

func TestAFailingUpdateLeavesTheMutexAsItFoundIt(t *testing.T) {
	for name, fail := range map[string]func(*testing.T, *Mutex, func()){
		"error": func(t *testing.T, mu *Mutex, change func()) {
			assert.Same(t, errRefused, mu.Update(t.Context(), func(Grant) error { change(); return errRefused }))
		},
		"panic": func(t *testing.T, mu *Mutex, change func()) {
			assert.PanicsWithValue(t, "boom", func() { _ = mu.Update(t.Context(), func(Grant) error { change(); panic("boom") }) })
		},
		"Goexit": func(t *testing.T, mu *Mutex, change func()) {
			var wg sync.WaitGroup
			wg.Go(func() { _ = mu.Update(t.Context(), func(Grant) error { change(); runtime.Goexit(); return nil }) })
			wg.Wait()
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := journaled(t, Options{Slots: 2})
			data, mu := p.Data(), attach(t, p, "me").Mutex(0)
			want := slices.Clone(data)
			fail(t, mu, func() { scribble(t, mu, data[:9], data[5:30]) })
			assert.Equal(t, want, data)
			assert.Equal(t, Grant{Sequence: 2}, pass(t, mu))

			dieHolding(t, p, "dead", 0)
			require.NoError(t, p.Release(0))
			fail(t, mu, func() {
				scribble(t, mu, data[:9])
				assert.ErrorIs(t, second(p.Attach("usurper")), ErrNoSlots, "the dead name keeps its slot")
			})
			assert.Equal(t, want, data)
			assert.Equal(t, Grant{Interrupted: true, Previous: "dead", Sequence: 5}, pass(t, mu))
		})
	}
}

func TestAPlainLockKeepsNoSlotForAnInheritedName(t *testing.T) {
	p := journaled(t, Options{Slots: 2})
	mu := attach(t, p, "me").Mutex(0)
	dieHolding(t, p, "dead", 0)
	require.NoError(t, p.Release(0))
	lock(t, mu)
	attach(t, p, "newcomer")
	require.NoError(t, mu.unlock(undo))
	assert.Equal(t, Grant{Interrupted: true, Sequence: 3}, pass(t, mu))
}

func TestUpdateEndsNoSectionButItsOwn(t *testing.T) {
	p := journaled(t, Options{})
	mu := attach(t, p, "me").Mutex(0)
	for result, want := range map[error]error{nil: ErrNotHeld, errRefused: errRefused} {
		assert.ErrorIs(t, mu.Update(t.Context(), func(Grant) error {
			require.NoError(t, mu.Unlock())
			lock(t, mu) // as another goroutine might
			return result
		}), want)
		require.NoError(t, mu.Unlock())
	}

	assert.ErrorIs(t, mu.Update(t.Context(), nil), ErrInvalid)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, mu.Update(ended, func(Grant) error { panic("it ran") }), context.Canceled)
	assert.ErrorIs(t, mu.me.Mutex(1).Update(t.Context(), func(Grant) error { panic("it ran") }), ErrInvalid)
	assert.ErrorIs(t, mu.Update(t.Context(), func(Grant) error { return mu.me.Close() }), ErrClosed)
	assert.ErrorIs(t, mu.Protect(), ErrClosed)
}

func TestARefusedProtectChangesNothing(t *testing.T) {
	p := journaled(t, Options{JournalSize: 64})
	data, mu := p.Data(), attach(t, p, "me").Mutex(0)
	refused := func(want error, cause string, parts ...[]byte) {
		t.Helper()
		before := contents(t, p.path)
		err := mu.Protect(parts...)
		assert.ErrorIs(t, err, want)
		assert.ErrorContains(t, err, cause)
		assert.True(t, bytes.Equal(before, contents(t, p.path)))
	}
	refused(ErrNotHeld, "lock it first", data[:8])
	lock(t, mu)
	refused(ErrJournalFull, "need 96 bytes and 88 are left", data[:65])
	refused(ErrInvalid, "part 2 of 2", data[:8], make([]byte, 8))
	refused(ErrInvalid, "outside", p.file.Bytes[journalAt(p)-1:][:2])
	want := slices.Clone(data)
	for range 100 {
		scribble(t, mu, data[:64], data[7:9])
	}
	refused(ErrJournalFull, "journal size above 64", data[64:65])
	require.NoError(t, mu.Abandon())
	pass(t, mu)
	assert.Equal(t, want, data)
}

func TestGoroutinesOfOneSectionProtectAtOnce(t *testing.T) {
	p := journaled(t, Options{})
	data, mu := p.Data(), hold(t, p, "me")
	want := slices.Clone(data)
	var wg sync.WaitGroup
	for part := range slices.Chunk(data, 512) {
		wg.Go(func() {
			for word := range slices.Chunk(part, 8) {
				assert.NoError(t, mu.Protect(word))
				word[0]++
			}
		})
	}
	wg.Wait()
	require.NoError(t, mu.Abandon())
	pass(t, mu)
	assert.Equal(t, want, data)
}

func TestProtectWaitsForOneThatIsUnderWay(t *testing.T) {
	p := journaled(t, Options{})
	mu := hold(t, p, "me")
	synctest.Test(t, func(t *testing.T) {
		require.True(t, mu.local.resume()) // as that one has
		result := make(chan error, 1)
		go func() { result <- mu.Protect(p.Data()[:8]) }()
		synctest.Wait()
		mu.local.hold()
		assert.NoError(t, <-result)
	})
}

func TestUpdateDoesNotAllocate(t *testing.T) {
	for medium, p := range map[string]*Pool{"emulated": journaled(t, Options{}), "disk": diskPool(t, Options{DataSize: 4096})} {
		data, mu := p.Data(), attach(t, p, "me").Mutex(0)
		var err error
		assert.Zero(t, testing.AllocsPerRun(10, func() {
			err = mu.Update(context.Background(), func(Grant) error {
				for n := 0; n < 20 && err == nil; n++ {
					err = mu.Protect(data[8*n:][:8], data[2048+8*n:][:8])
				}
				return err
			})
		}), medium)
		require.NoError(t, err)
	}
}

func TestAFailedProtectKeepsRivalsOutUntilTheSectionEnds(t *testing.T) {
	p := diskPool(t, Options{DataSize: 4096})
	data, mu, rival := p.Data(), hold(t, p, ""), attach(t, p, "rival").Mutex(0)
	scribble(t, mu, data[:8])
	require.ErrorIs(t, withBadDisk(t, func() error { return mu.Protect(data[8:16]) }), unix.EIO)
	assert.ErrorIs(t, second(rival.TryLock()), ErrBusy)
	assert.ErrorIs(t, mu.Protect(data[8:16]), unix.EIO)
	assert.ErrorIs(t, mu.Unlock(), unix.EIO)
	assert.True(t, lock(t, rival).RolledBack)
	assert.Equal(t, make([]byte, 16), data[:16])

	scribble(t, rival, data[:8])
	require.ErrorIs(t, withBadDisk(t, rival.Unlock), unix.EIO)
	assert.True(t, pass(t, attach(t, p, "rival").Mutex(0)).RolledBack, "a commit that failed did not happen")
	assert.Equal(t, make([]byte, 16), data[:16])
}

func TestATruncatedJournalIsAnError(t *testing.T) {
	p := journaled(t, Options{})
	mu := hold(t, p, "")
	require.NoError(t, os.Truncate(p.path, int64(journalAt(p))))
	assert.ErrorIs(t, mu.Protect(p.Data()[:8]), ErrTruncated)
	assert.ErrorIs(t, second(attach(t, p, "rival").Mutex(0).TryLock()), ErrBusy)
	assert.ErrorIs(t, mu.Unlock(), ErrTruncated)
}

func TestADamagedJournalIsNotHalfRolledBack(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := journaled(t, Options{Persistence: persistence})
		data, mu := p.Data(), hold(t, p, "a")
		scribble(t, mu, data[:8], data[8:16])
		require.NoError(t, mu.me.Close())
		want := slices.Clone(data)
		p.file.Bytes[journalAt(p)+64+32+16]++ // the second entry's old bytes

		assert.ErrorIs(t, Check(p.path), ErrDamaged)
		err := second(p.Attach("a"))
		assert.ErrorIs(t, p.Release(0), ErrDamaged)
		assert.ErrorIs(t, err, ErrDamaged)
		assert.ErrorContains(t, err, "journal")
		require.NoError(t, errors.Join(p.Close(), Repair(p.path, RepairOptions{}), Check(p.path)))

		p = open(t, p.path, Options{})
		assert.Equal(t, Grant{Interrupted: true, Previous: "a", Sequence: 1}, pass(t, attach(t, p, "a").Mutex(0)))
		assert.Equal(t, want, p.Data())
	})
}

// Under None, power loss can set the sequence back to before a journal's.
func TestARebootRevivesNoOldEntries(t *testing.T) {
	p := journaled(t, Options{Slots: 8, Persistence: None})
	mu := hold(t, p, "a")
	scribble(t, mu, p.Data()[:8])
	require.NoError(t, mu.Unlock())
	want := slices.Clone(p.Data())
	require.NoError(t, p.Close())
	const bootAt, sequenceAt = 264, 8192 + 48

	require.NoError(t, os.WriteFile(p.path, withWord(withWord(contents(t, p.path), bootAt, 2), sequenceAt, 0), 0))
	p = open(t, p.path, Options{})
	dieHolding(t, p, "a", 0)
	assert.False(t, pass(t, attach(t, p, "a").Mutex(0)).RolledBack)
	assert.Equal(t, want, p.Data())
}

func TestCheckPassesWhileJournalsAreInUse(t *testing.T) {
	p := journaled(t, Options{Slots: 2, Persistence: None})
	data, mu := p.Data(), attach(t, p, "me").Mutex(0)
	ctx, stop := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			result := []error{nil, errRefused}[n%2]
			assert.Equal(t, result, mu.Update(context.Background(), func(Grant) error {
				scribble(t, mu, data[n%100:][:n%500], data[2000:2008])
				return result
			}))
		}
	})
	for range 500 {
		assert.NoError(t, Check(p.path))
	}
	stop()
	wg.Wait()
}

func TestJournalOptions(t *testing.T) {
	for _, c := range []struct {
		options Options
		size    int
	}{
		{Options{}, 0},
		{Options{DataSize: 1}, 4096},
		{Options{DataSize: 4096}, 16384},
		{Options{DataSize: 4096, Mutexes: 2}, 8192},
		{Options{DataSize: 1 << 20}, 1 << 20},
		{Options{DataSize: 4096, JournalSize: 100}, 100},
		{Options{DataSize: 4096, FormatVersion: 2}, 16384},
	} {
		p := newPool(t, c.options)
		s := status(t, open(t, p.path, Options{}))
		assert.Equal(t, []int{3, c.size}, []int{s.FormatVersion, s.JournalSize}, "%+v", c.options)
		assert.ErrorIs(t, second(Open(p.path, Options{JournalSize: c.size + 1})), ErrMismatch)
		open(t, p.path, Options{FormatVersion: 2})
	}
	for _, options := range []Options{
		{JournalSize: -1}, {JournalSize: MaxJournalSize + 1}, {FormatVersion: -1}, {FormatVersion: 4}, {FormatVersion: 1},
	} {
		assert.ErrorIs(t, second(Open(newPath(t), options)), ErrInvalid, "%+v", options)
	}
}

func TestOnlyADefaultJournalShrinksToFitADevice(t *testing.T) {
	o := Options{DataSize: 1 << 20}
	const room = 53248 + 1<<20 // for all but the journal
	h := o.header(pmdk.DeviceDAX)
	for spare, want := range map[int]int{0: 0, 8192: 4096, 2 << 20: 1 << 20} {
		fitted := o.fit(h, room+spare)
		assert.Equal(t, want, fitted.JournalSize)
		assert.LessOrEqual(t, fitted.Size, room+spare)
		assert.NoError(t, o.accept(fitted, pmdk.DeviceDAX))
	}
	o.JournalSize = h.JournalSize
	assert.Equal(t, h, o.fit(h, room))
}

func TestAPoolWithoutDataHasUpdate(t *testing.T) {
	mu := attach(t, newPool(t, Options{}), "me").Mutex(0)
	assert.ErrorIs(t, mu.Update(t.Context(), func(Grant) error { return mu.Protect(make([]byte, 1)) }), ErrInvalid)
	assert.Equal(t, Grant{Sequence: 2}, pass(t, mu))
}

// BenchmarkUpdate changes two parts of a size, in different lines.
func BenchmarkUpdate(b *testing.B) {
	for _, persistence := range everySetting {
		for _, size := range []int{8, 64, 1 << 12, 1 << 18, 1<<25 - 16} {
			b.Run(fmt.Sprintf("persistence=%v/bytes=%d", persistence, 2*size), func(b *testing.B) {
				p := newPool(b, Options{DataSize: 2*size + 128, JournalSize: 2*size + 32, Persistence: persistence, EmulatePmem: true})
				mu, from, to := attach(b, p, "me").Mutex(0), p.Data()[:size], p.Data()[size+64:][:size]
				b.ReportAllocs()
				b.SetBytes(int64(2 * size))
				transfer := func(Grant) error {
					err := mu.Protect(from, to)
					from[0]--
					to[0]++
					return err
				}
				must(mu.Update(context.Background(), transfer)) // maps the pages
				for b.Loop() {
					must(mu.Update(context.Background(), transfer))
				}
			})
		}
	}
}

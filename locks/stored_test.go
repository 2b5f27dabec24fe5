package locks

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/pmdk"
)

var writePools = flag.Bool("write-pools", false, "add the missing pools of this format version to testdata")

const storedData = "written by an earlier pmlock"

// scene is what mutex 0 of a stored pool was left in, after two passages.
// Everybody in it is dead.
type scene struct {
	name    string
	holder  string
	waiters []ParticipantStatus
}

var scenes = []scene{
	{name: "idle"},
	{name: "dead-holder", holder: "holder"},
	{name: "dead-waiters", holder: "holder", waiters: []ParticipantStatus{
		{Slot: 1, Name: "first", Path: PathFast, Level: 1},
		{Slot: 2, Name: "second", Path: PathFast, Level: 1},
	}},
	{name: "slow-path", holder: "holder", waiters: []ParticipantStatus{
		{Slot: 1, Name: "level 2", Path: PathSlow, Level: 2},
		{Slot: 2, Name: "level 3", Path: PathSlow, Level: 3},
		{Slot: 3, Name: "level 4", Path: PathCore, Level: 4},
	}},
}

func storedPath(version int, persistence Persistence, s scene) string {
	return fmt.Sprintf("testdata/v%d-%v-%s.pool.gz", version, persistence, s.name)
}

// scribble protects parts, and changes every byte of them.
func scribble(t require.TestingT, mu *Mutex, parts ...[]byte) {
	require.NoError(t, mu.Protect(parts...))
	for _, part := range parts {
		for n := range part {
			part[n]++
		}
	}
}

// stage returns the bytes of a new pool in a scene.
func (s scene) stage(t *testing.T, persistence Persistence) []byte {
	t.Setenv("PMEM_IS_PMEM_FORCE", "")
	p := newPool(t, Options{Slots: 8, Mutexes: 2, DataSize: len(storedData), Persistence: persistence})
	copy(p.Data(), storedData)
	me := attach(t, p, "holder")
	pass(t, me.Mutex(1))
	pass(t, me.Mutex(0))
	pass(t, me.Mutex(0))
	if s.holder != "" {
		lock(t, me.Mutex(0))
		scribble(t, me.Mutex(0), p.Data()[3:12])
		scribble(t, me.Mutex(0), p.Data()[:5], p.Data()[20:])
	}
	for _, waiter := range s.waiters {
		if waiter.Level == 1 {
			dieWaiting(t, p, waiter.Name, 0)
		} else {
			sink(t, p, waiter.Name, waiter.Level)
		}
	}
	require.NoError(t, p.Close())
	// No file and no boot has these, so the pool is a copy wherever it is unpacked.
	return withWord(withWord(contents(t, p.path), format.FileWord.Bytes(), 2), format.BootWord.Bytes(), 2)
}

func TestWritePools(t *testing.T) {
	if !*writePools {
		t.Skip("run with -write-pools")
	}
	for _, persistence := range everySetting {
		for _, s := range scenes {
			var packed bytes.Buffer
			w := gzip.NewWriter(&packed)
			require.NoError(t, errors.Join(second(w.Write(s.stage(t, persistence))), w.Close()))
			f, err := os.OpenFile(storedPath(format.Version, persistence, s), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
			if errors.Is(err, fs.ErrExist) {
				continue // a stored pool is a promise, and is never written again
			}
			require.NoError(t, err)
			require.NoError(t, errors.Join(second(f.Write(packed.Bytes())), f.Close()))
		}
	}
}

func unpack(t testing.TB, path string) []byte {
	r, err := gzip.NewReader(bytes.NewReader(contents(t, path)))
	require.NoError(t, err)
	raw, err := io.ReadAll(r)
	require.NoError(t, err)
	return raw
}

// settleIn makes a copy of a pool pass for the original, last opened in this boot
// or in an earlier one.
func settleIn(t testing.TB, path string, thisBoot bool) {
	f, err := poolfile.OpenReadOnly(path)
	require.NoError(t, err)
	require.NoError(t, f.Close())
	raw := withWord(withWord(contents(t, path), format.FileWord.Bytes(), f.Session.File), format.BirthWord.Bytes(), 0)
	if thisBoot {
		raw = withWord(raw, format.BootWord.Bytes(), f.Session.Boot)
	}
	require.NoError(t, os.WriteFile(path, raw, 0))
}

// keepOpen stands in for a process that has had the pool open all along, so that
// nobody rebuilds the queues or checks them.
func keepOpen(t testing.TB, path string) *poolfile.File {
	settleIn(t, path, true)
	f, err := poolfile.Open(t.Context(), path, poolfile.Request{
		Accept: func(format.Header, pmdk.Medium) error { return nil },
		Start:  func(*poolfile.File, bool) error { return nil },
	})
	require.NoError(t, err)
	return f
}

func TestStoredPoolsRecover(t *testing.T) {
	for version := 1; version <= format.Version; version++ {
		for _, persistence := range everySetting {
			for _, s := range scenes {
				stored := storedPath(version, persistence, s)
				t.Run(stored+"/copied", func(t *testing.T) {
					s.recover(t, fileWith(t, unpack(t, stored)), persistence, false)
				})
				t.Run(stored+"/after a reboot", func(t *testing.T) {
					path := fileWith(t, unpack(t, stored))
					settleIn(t, path, false)
					s.recover(t, path, persistence, persistence == EveryStep)
				})
				t.Run(stored+"/still open", func(t *testing.T) {
					path := fileWith(t, unpack(t, stored))
					require.NoError(t, Upgrade(path, UpgradeOptions{}))
					other := keepOpen(t, path)
					s.recover(t, path, persistence, true)
					assert.NoError(t, other.Close())
				})
			}
		}
	}
}

func (s scene) recover(t *testing.T, path string, persistence Persistence, inPlace bool) {
	require.NoError(t, Check(path))
	pending := !bytes.Contains(contents(t, path)[16384:][:4096], []byte(storedData)) // from format 2 on, a holder has changed it
	p := open(t, path, Options{Slots: 8, Mutexes: 2, DataSize: len(storedData), Persistence: persistence, StrictFIFO: true})
	require.Equal(t, format.Version, status(t, p).FormatVersion)
	if waiters := status(t, p).Mutexes[0].Waiters; inPlace {
		assert.ElementsMatch(t, s.waiters, waiters)
	} else {
		assert.Empty(t, waiters)
	}

	newcomer, next := attach(t, p, "newcomer"), Grant{Sequence: tokenAfter(p, 2)}
	assert.Equal(t, Grant{Sequence: tokenAfter(p, 1)}, pass(t, newcomer.Mutex(1)))
	if s.holder != "" {
		assert.ErrorContains(t, second(newcomer.Mutex(0).TryLock()), `"holder", which is dead`)
		me := attach(t, p, s.holder)
		assert.Equal(t, []int{0}, me.Interrupted())
		assert.Equal(t, Grant{Interrupted: true, Previous: s.holder, Sequence: 3, RolledBack: pending}, pass(t, me.Mutex(0)))
		next.Sequence = tokenAfter(p, 3)
	}
	assert.Equal(t, storedData, string(p.Data()))
	assert.Equal(t, next, pass(t, newcomer.Mutex(0)))
	for _, waiter := range s.waiters {
		next.Sequence++
		assert.Equal(t, next, pass(t, attach(t, p, waiter.Name).Mutex(0)))
	}
	settles(t, p)

	editor := hold(t, p, "editor")
	scribble(t, editor, p.Data())
	require.NoError(t, editor.Abandon())
	grant, err := newcomer.Mutex(0).RLock(t.Context())
	require.NoError(t, errors.Join(err, newcomer.Mutex(0).RUnlock(), editor.Broadcast()))
	assert.True(t, grant.RolledBack)
	assert.Equal(t, storedData, string(p.Data()))
}

package locks

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
)

// FuzzOpen opens files that begin with arbitrary bytes.
func FuzzOpen(f *testing.F) {
	good := unpack(f, storedPath(1, EveryStep, scenes[1]))
	f.Add(good[:320], uint16(len(good)), false)
	f.Add(good[:80], uint16(len(good)), true)
	f.Add(good[:80], uint16(5000), true)
	f.Add([]byte("hello"), uint16(5), false)
	f.Add(format.CreationMark(), uint16(8), false)
	f.Fuzz(func(t *testing.T, start []byte, size uint16, validChecksum bool) {
		raw := make([]byte, size)
		copy(raw, good)
		copy(raw, start)
		if validChecksum && len(raw) >= format.HeaderSize {
			raw = withChecksum(raw)
		}
		path := fileWith(t, raw)
		refusals := []error{nil, ErrNotPool, ErrTruncated, ErrDamagedHeader, ErrNewerFormat, ErrOldFormat, ErrDamaged}
		for _, err := range []error{second(Inspect(path)), Check(path)} {
			require.True(t, oneOf(err, refusals...), err)
		}
		p, err := Open(path, Options{})
		require.True(t, oneOf(err, refusals...), err)
		if err != nil {
			require.True(t, bytes.Equal(raw, contents(t, path)), "the file changed: %v", err)
			return
		}
		require.NoError(t, p.Close())
	})
}

// FuzzDamage changes words of lock state, uses the pool in every way, and repairs it.
// Each 5 bytes of changes are a word's index, a value, and how far to shift that.
func FuzzDamage(f *testing.F) {
	var pools [][]byte
	for _, persistence := range everySetting {
		for _, s := range scenes {
			pools = append(pools, unpack(f, storedPath(format.Version, persistence, s)))
			for word := range byte(24) { // in journal 0
				f.Add(uint8(len(pools)-1), word%2 == 0, []byte{word, 5, 3, word % 3 * 8, 0})
			}
			for _, word := range []byte{0, 1, 3, 5, 24, 26, 30, 62} { // in mutex 0
				f.Add(uint8(len(pools)-1), word%2 == 0, []byte{word, 1, 3, word % 3 * 8, 0})
			}
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, inUse bool, changes []byte) {
		// The names are 256 words, and the two mutexes start a page after them.
		// The start of the first journal counts as 256 more.
		const names, mutexes, data, journals = 4096, 8192, 16384, 20480
		raw, oneWord := bytes.Clone(pools[int(which)%len(pools)]), len(changes) < 10
		for ; len(changes) >= 5; changes = changes[5:] {
			offset := names + 8*(int(binary.LittleEndian.Uint16(changes))%(256+(data-mutexes)/8+256))
			if offset >= names+2048 {
				offset += 2048
			}
			if offset >= data {
				offset += journals - data
			}
			if offset < len(raw) {
				binary.LittleEndian.PutUint64(raw[offset:], uint64(binary.LittleEndian.Uint16(changes[2:]))<<(changes[4]%64))
			}
		}
		path := fileWith(t, raw)
		if inUse {
			other := keepOpen(t, path)
			useDamaged(t, path)
			require.NoError(t, other.Close())
		} else {
			settleIn(t, path, true)
			useDamaged(t, path)
		}
		now, end := contents(t, path), data+len(storedData)
		require.True(t, bytes.Equal(raw[:format.HeaderSize], now[:format.HeaderSize]) && bytes.Equal(raw[end:journals], now[end:journals]),
			"a store went outside the lock state")
		if oneWord { // damage to both an entry and the seal can pass for a shorter log
			require.Contains(t, []string{string(raw[data:end]), storedData}, string(now[data:end]), "half a rollback")
		}

		require.NoError(t, Repair(path, RepairOptions{}))
		require.NoError(t, Check(path))
		p := open(t, path, Options{})
		for index := range 2 {
			require.True(t, oneOf(p.Release(index), nil, ErrNotHeld))
			pass(t, attach(t, p, "").Mutex(index))
		}
	})
}

func useDamaged(t *testing.T, path string) {
	// A wild access would be ErrTruncated, or a panic.
	succeeded := func(err error) bool {
		require.True(t, oneOf(err, nil, ErrDamaged, ErrBusy, ErrNotHeld, context.Canceled) && !errors.Is(err, ErrTruncated), err)
		return err == nil
	}
	succeeded(Check(path))
	succeeded(second(Inspect(path)))
	p, err := Open(path, Options{})
	if !succeeded(err) {
		return
	}
	for _, name := range []string{"first", "holder", "level 4", ""} {
		me, err := p.Attach(name)
		if !succeeded(err) {
			continue
		}
		me.Interrupted()
		for index := range 2 {
			if mu := me.Mutex(index); succeeded(giveUp(mu)) {
				succeeded(mu.Protect(p.Data()[index:][:1]))
				succeeded(mu.Unlock())
			}
		}
		succeeded(me.Close())
	}
	succeeded(p.Release(0))
	if me, err := p.Attach("last"); succeeded(err) {
		succeeded(second(me.Mutex(0).TryLock()))
	}
	succeeded(second(p.Status()))
	require.NoError(t, p.Close())
}

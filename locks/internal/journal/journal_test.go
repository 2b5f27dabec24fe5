package journal

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

const dataSize, sequence = 256, 7

// rig is some data, and a journal after it.
type rig struct {
	*Journal
	m       *mem.Mem
	raw     []byte
	data    []byte
	section Section
}

func newRig(size int) *rig {
	raw := make([]byte, dataSize+Words(size).Bytes())
	for n := range dataSize {
		raw[n] = byte(n)
	}
	return &rig{
		Journal: New(dataSize/mem.WordSize, size, 0, dataSize),
		m:       mem.New(raw, flush.Nothing, mem.Step), raw: raw, data: raw[:dataSize],
	}
}

func (r *rig) protect(parts ...Part) error {
	return r.Protect(r.m, &r.section, sequence, len(parts), func(n int) Part { return parts[n] })
}

func TestRestoreBringsBackTheProtectedBytesAndNoOthers(t *testing.T) {
	part := rapid.Custom(func(t *rapid.T) Part {
		offset := rapid.IntRange(0, dataSize).Draw(t, "offset")
		return Part{offset, rapid.IntRange(0, min(40, dataSize-offset)).Draw(t, "size")}
	})
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(rapid.IntRange(1, 3000).Draw(t, "journal size"))
		want, saved := slices.Clone(r.data), make([]bool, dataSize)
		for _, parts := range rapid.SliceOfN(rapid.SliceOfN(part, 0, 6), 1, 30).Draw(t, "calls") {
			before := slices.Clone(r.raw)
			if err := r.protect(parts...); err != nil {
				require.ErrorAs(t, err, new(FullError))
				require.Equal(t, before, r.raw, "a full journal changes nothing")
				continue
			}
			remembered := r.section
			r.section = Section{}
			r.Resume(r.m, &r.section, sequence)
			require.Equal(t, []any{remembered.length, remembered.count}, []any{r.section.length, r.section.count})
			for _, p := range parts {
				for n := p.Offset; n < p.Offset+p.Size; n++ {
					saved[n] = true
				}
			}
			for n := range r.data {
				if r.data[n]++; !saved[n] {
					want[n]++
				}
			}
		}
		for range 2 {
			r.Restore(r.m, r.Pending(r.m, sequence))
			require.Equal(t, want, r.data)
		}
		require.Empty(t, r.Pending(r.m, sequence+1))
		r.Void(r.m)
		require.Empty(t, r.Pending(r.m, sequence))
	})
}

func TestRepeatsTakeNoRoom(t *testing.T) {
	const parts = 2 * few
	r := newRig(parts*32 - 24)
	var all []Part
	for n := range parts {
		all = append(all, Part{8 * n, 8})
	}
	for range 3 {
		require.NoError(t, r.protect(slices.Concat(all, all)...))
	}
	assert.Len(t, r.Pending(r.m, sequence), parts)
	assert.Equal(t, FullError{Needed: 40, Left: 0}, r.protect(Part{4, 8}))

	r.Commit(r.m, &r.section)
	require.NoError(t, r.protect(all...))
	assert.Len(t, r.Pending(r.m, sequence), parts, "a new section saves them anew")
}

func TestEveryDamagedWordOfAPendingLogIsNoticed(t *testing.T) {
	r := newRig(128)
	require.NoError(t, r.protect(Part{3, 10}))
	require.NoError(t, r.protect(Part{64, 8}))
	words := []mem.Addr{r.at + epochWord}
	for n := range r.section.length {
		words = append(words, r.log+n)
	}
	for _, a := range words {
		for bit := range 64 {
			r.m.Store(a, r.m.Load(a)^1<<bit)
			require.ErrorIs(t, fault.Try(func() { r.Pending(r.m, sequence) }), fault.ErrDamaged)
			require.ErrorIs(t, fault.Try(func() { r.Check(r.m, sequence, func() bool { return true }) }), fault.ErrDamaged)
			require.NoError(t, fault.Try(func() { r.Check(r.m, sequence, func() bool { return false }) }))
			r.m.Store(a, r.m.Load(a)^1<<bit)
		}
	}
}

// This spells out docs/format.md.
func TestLayout(t *testing.T) {
	r := newRig(64)
	r.Void(r.m)
	require.NoError(t, r.protect(Part{9, 8}))
	add := func(sum uint64, words ...uint64) uint64 {
		for _, word := range words {
			word = (word ^ word>>30) * 0xbf58476d1ce4e5b9
			word = (word ^ word>>27) * 0x94d049bb133111eb
			sum *= 0x9e3779b97f4a7c15
			sum = (sum<<31 | sum>>33) + (word ^ word>>31)
		}
		return sum
	}
	entry := []uint64{9, 8, 0x0f0e0d0c0b0a0908, 0x1716151413121110}
	want := slices.Concat([]uint64{1, sequence, 5, 0, 0, 0, 0, 0}, entry, []uint64{add(add(0, sequence, 1), entry...)})
	got := make([]uint64, len(want))
	_, err := binary.Decode(r.raw[dataSize:], binary.LittleEndian, got)
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.Len(t, r.raw, dataSize+64+24+64)
}

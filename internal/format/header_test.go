package format

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

var sample = Header{Version: 1, Size: 65536, Slots: 7, Mutexes: 3, DataSize: 100, Persistence: HolderOnly, Emulated: true}

// stored builds a header as docs/format.md says, with some words replaced.
func stored(replaced map[int]uint64) []byte {
	raw := append([]byte("pmlock\r\n"), make([]byte, 248)...)
	for _, words := range []map[int]uint64{{8: 1, 32: 65536, 40: 7, 48: 3, 56: 100, 64: 2, 72: 1}, replaced} {
		for offset, word := range words {
			binary.LittleEndian.PutUint64(raw[offset:], word)
		}
	}
	binary.LittleEndian.PutUint32(raw[248:], crc32.Checksum(raw[:248], crc32.MakeTable(crc32.Castagnoli)))
	return raw
}

func TestOffsets(t *testing.T) {
	assert.Equal(t, stored(nil), sample.Encode())
	assert.Equal(t, []int{256, 264, 272, 320}, []int{FileWord.Bytes(), BootWord.Bytes(), NodeWord.Bytes(), End.Bytes()})
	assert.Equal(t, []Persistence{1, 2, 3}, []Persistence{EveryStep, HolderOnly, None})
	assert.Equal(t, "PMLOCK..", string(CreationMark()))
}

func TestVersion2AddsTheJournalSize(t *testing.T) {
	want, raw := sample, stored(map[int]uint64{8: 2, 80: 4096})
	want.Version, want.JournalSize = 2, 4096
	assert.Equal(t, raw, want.Encode())
	h, err := Decode(raw)
	require.NoError(t, err)
	assert.Equal(t, want, h)
}

func TestOnlyAnUpgradesOwnMixturesAreTorn(t *testing.T) {
	to := sample
	to.Version, to.JournalSize, to.Size = 2, 4096, 131072
	raw := append(sample.Encode(), make([]byte, 1024-HeaderSize)...)
	Upgrade(mem.New(raw, flush.Nothing, mem.Header), to)
	require.Equal(t, slices.Concat(to.Encode(), make([]byte, 256), sample.Encode(), to.Encode()), raw)

	for lost := 1; lost < 15; lost++ {
		torn := slices.Clone(raw)
		for n, offset := range []int{8, 32, 80, 248} {
			if lost>>n&1 != 0 {
				copy(torn[offset:offset+8], sample.Encode()[offset:])
			}
		}
		require.True(t, Torn(torn))
		h, err := Decode(torn)
		require.NoError(t, err)
		require.Equal(t, to, h)

		torn[40]++
		_, err = Decode(torn)
		require.ErrorIs(t, err, fault.ErrDamagedHeader)
	}
}

func TestOptionalFeaturesAndReservedWordsAreIgnored(t *testing.T) {
	for _, replaced := range []map[int]uint64{nil, {24: 5}, {80: 1, 240: 1}} {
		h, err := Decode(stored(replaced))
		require.NoError(t, err)
		assert.Equal(t, sample, h)
	}
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	for bit := range 8 * HeaderSize {
		raw, want := sample.Encode(), fault.ErrDamagedHeader
		if raw[bit/8] ^= 1 << (bit % 8); bit < 64 {
			want = fault.ErrNotPool
		}
		_, err := Decode(raw)
		require.ErrorIs(t, err, want, "bit %d", bit)
	}
}

func TestEveryShortHeaderIsTruncated(t *testing.T) {
	for n := 1; n < HeaderSize; n++ {
		_, err := Decode(sample.Encode()[:n])
		require.ErrorIs(t, err, fault.ErrTruncated, "%d bytes", n)
	}
}

func TestFieldsAreChecked(t *testing.T) {
	for want, headers := range map[error][]map[int]uint64{
		fault.ErrNewerFormat: {{8: Version + 1}, {16: 1 << 63}, {8: Version + 1, 40: 1 << 20}},
		fault.ErrDamagedHeader: {
			{8: 0}, {32: 0}, {32: 1 << 63}, {40: 0}, {40: 1025}, {48: 0}, {48: 4097}, {56: 1<<40 + 1}, {64: 0}, {64: 4}, {72: 2},
			{8: 2, 80: 1<<30 + 1},
		},
	} {
		for _, replaced := range headers {
			_, err := Decode(stored(replaced))
			assert.ErrorIs(t, err, want, replaced)
		}
	}
}

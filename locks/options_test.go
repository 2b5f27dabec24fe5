package locks

import (
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/pmdk"
)

func TestDefaults(t *testing.T) {
	p := newPool(t, Options{})
	s := status(t, p)
	assert.Equal(t, 64, s.Slots)
	assert.Len(t, s.Mutexes, 1)
	assert.Empty(t, p.Data())
	assert.Len(t, contents(t, p.path), s.Size)
}

func TestInvalidOptionsCreateNothing(t *testing.T) {
	for want, options := range map[string]Options{
		"-1 slots":            {Slots: -1},
		"1025 slots":          {Slots: MaxSlots + 1},
		"-1 mutexes":          {Mutexes: -1},
		"4097 mutexes":        {Mutexes: MaxMutexes + 1},
		"data size of -1":     {DataSize: -1},
		"of 1099511627777":    {DataSize: MaxDataSize + 1},
		"Persistence(4)":      {Persistence: None + 1},
		"Persistence(-1)":     {Persistence: -1},
		"takeover after -1s":  {TakeOverAfter: -time.Second},
		"mode 0400":           {Mode: 0o400},
		"permission bits":     {Mode: fs.ModeSetuid | 0o600},
		"both exist and be c": {MustExist: true, MustCreate: true},
	} {
		path := newPath(t)
		_, err := Open(path, options)
		require.ErrorIs(t, err, ErrInvalid)
		assert.ErrorContains(t, err, want)
		assert.NoFileExists(t, path)
	}
	assert.ErrorIs(t, second(Open("", Options{})), ErrInvalid)
}

func TestTheLimitsThemselvesWork(t *testing.T) {
	pass(t, attach(t, newPool(t, Options{Slots: MaxSlots}), "").Mutex(0))
	pass(t, attach(t, newPool(t, Options{Slots: 1, Mutexes: MaxMutexes}), "").Mutex(MaxMutexes-1))
}

func TestStoredOptions(t *testing.T) {
	stored := Options{Slots: 5, Mutexes: 3, DataSize: 100, Persistence: HolderOnly}
	p := newPool(t, stored)
	for _, same := range []Options{{}, stored, {MustExist: true}} {
		assert.Equal(t, status(t, p), status(t, open(t, p.path, same)))
	}
	before := contents(t, p.path)
	for want, other := range map[string]Options{
		"5 slots, not 64":             {Slots: 64},
		"3 mutexes, not 1":            {Mutexes: 1},
		"100 bytes of data, not 101":  {DataSize: 101},
		"holder-only, not every-step": {Persistence: EveryStep},
		"no emulation":                {EmulatePmem: true},
	} {
		_, err := Open(p.path, other)
		require.ErrorIs(t, err, ErrMismatch)
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorIs(t, second(Open(p.path, Options{MustCreate: true})), fs.ErrExist)
	assert.Equal(t, before, contents(t, p.path))
}

func TestAutoOnEachMedium(t *testing.T) {
	t.Setenv("PMEM_IS_PMEM_FORCE", "")
	for medium, want := range map[pmdk.Medium]Persistence{
		pmdk.File: HolderOnly, pmdk.Memory: None, pmdk.FSDAX: EveryStep, pmdk.DeviceDAX: EveryStep,
	} {
		assert.Equal(t, want, Persistence(new(Options).header(medium).Persistence), media[medium])
		emulated := (&Options{EmulatePmem: true}).header(medium)
		assert.Equal(t, EveryStep, Persistence(emulated.Persistence))
		assert.Equal(t, !medium.IsPmem(), emulated.Emulated, "real persistent memory is never marked as emulated")
	}
}

func TestStatusSaysWhatSurvives(t *testing.T) {
	t.Setenv("PMEM_IS_PMEM_FORCE", "")
	for _, c := range []struct {
		medium   pmdk.Medium
		options  Options
		want     Persistence
		survives bool
	}{
		{pmdk.File, Options{}, HolderOnly, true},
		{pmdk.File, Options{Persistence: EveryStep}, EveryStep, true},
		{pmdk.File, Options{Persistence: None}, None, false},
		{pmdk.File, Options{EmulatePmem: true}, EveryStep, false},
		{pmdk.Memory, Options{}, None, false},
		{pmdk.Memory, Options{Persistence: EveryStep}, EveryStep, false},
	} {
		p := open(t, pathOn(t, c.medium), c.options)
		s := status(t, p)
		assert.Equal(t, media[c.medium], s.Medium)
		assert.Equal(t, c.want, s.Persistence, "%+v", c)
		if c.survives && !s.SurvivesPowerLoss && onOverlay(t, p.path) {
			continue // tests/mounts has that case, and a real disk
		}
		assert.Equal(t, c.survives, s.SurvivesPowerLoss, "%+v", c)
	}
}

func TestEnvironmentCountsOnlyAtCreation(t *testing.T) {
	t.Setenv("PMEM_IS_PMEM_FORCE", "0")
	plain := open(t, pathOn(t, pmdk.File), Options{})
	t.Setenv("PMEM_IS_PMEM_FORCE", "1")
	forced := newPool(t, Options{})
	assert.False(t, status(t, open(t, plain.path, Options{})).EmulatePmem)

	t.Setenv("PMEM_IS_PMEM_FORCE", "0")
	s := status(t, open(t, forced.path, Options{}))
	assert.True(t, s.EmulatePmem)
	assert.Equal(t, EveryStep, s.Persistence)
}

func TestModeIsExactWhateverTheUmask(t *testing.T) {
	for _, umask := range []int{0, 0o077, 0o277} {
		for asked, want := range map[fs.FileMode]fs.FileMode{0: 0o600, 0o660: 0o660, 0o666: 0o666} {
			path := newPath(t)
			old := unix.Umask(umask)
			p, err := Open(path, Options{Mode: asked})
			unix.Umask(old)
			require.NoError(t, err)
			require.NoError(t, p.Close())
			open(t, path, Options{Mode: 0o700}) // the pool exists, so this changes nothing
			info, err := os.Stat(path)
			require.NoError(t, err)
			assert.Equal(t, want, info.Mode(), "umask %#o", umask)
		}
	}
}

func TestPersistenceAsText(t *testing.T) {
	for text, want := range map[string]Persistence{"auto": Auto, "every-step": EveryStep, "holder-only": HolderOnly, "none": None} {
		got := Persistence(-1)
		require.NoError(t, got.UnmarshalText([]byte(text)))
		assert.Equal(t, want, got)
		back, err := got.MarshalText()
		require.NoError(t, err)
		assert.Equal(t, text, string(back))
	}
	assert.ErrorIs(t, new(Persistence).UnmarshalText([]byte("always")), ErrInvalid)
}

func TestPoolIsSmallAllocatedAndNeverGrows(t *testing.T) {
	p := newPool(t, Options{})
	var before, after unix.Stat_t
	require.NoError(t, unix.Stat(p.path, &before))
	assert.LessOrEqual(t, before.Size, int64(2<<20))
	assert.GreaterOrEqual(t, before.Blocks*512, before.Size)
	assert.LessOrEqual(t, status(t, newPool(t, Options{Mutexes: 3})).Size, 3*2<<20)

	for range 200 {
		dieHolding(t, p, "", 0)
		me := attach(t, p, "worker")
		for range 50 {
			pass(t, me.Mutex(0))
		}
		require.NoError(t, me.Close())
	}
	require.NoError(t, unix.Stat(p.path, &after))
	assert.Equal(t, before.Size, after.Size)
	assert.Equal(t, before.Blocks, after.Blocks)
}

func TestData(t *testing.T) {
	p := open(t, pathOn(t, pmdk.File), Options{DataSize: 5000})
	data := p.Data()
	assert.Equal(t, make([]byte, 5000), data)
	assert.Equal(t, 5000, cap(data))
	assert.Zero(t, uintptr(unsafe.Pointer(&data[0]))%4096)

	other := open(t, p.path, Options{})
	copy(data[4090:], "across a page")
	for _, part := range [][]byte{nil, data, data[4090:4103], data[4999:], data[5000:]} {
		assert.NoError(t, p.Persist(part))
	}
	assert.Equal(t, data, other.Data())
	end := p.state.DataOffset() + 5000
	for _, outside := range [][]byte{make([]byte, 8), other.Data(), p.file.Bytes[:8], p.file.Bytes[end-1 : end+1]} {
		assert.ErrorIs(t, p.Persist(outside), ErrInvalid)
	}
	require.NoError(t, other.Close())
	assert.Equal(t, "across a page", string(reopen(t, p).Data()[4090:4103]))
}

func TestConcurrentCreatorsShareOnePool(t *testing.T) {
	for _, exclusive := range []bool{false, true} {
		for range 10 {
			const creators = 6
			path := newPath(t)
			var opened atomic.Uint64
			var group sync.WaitGroup
			for range creators {
				group.Go(func() {
					p, err := Open(path, Options{MustCreate: exclusive})
					if err != nil {
						assert.ErrorIs(t, err, fs.ErrExist)
						return
					}
					opened.Add(1)
					pass(t, attach(t, p, "").Mutex(0))
					assert.NoError(t, p.Close())
				})
			}
			group.Wait()
			assert.Equal(t, map[bool]uint64{false: creators, true: 1}[exclusive], opened.Load())
			assert.Equal(t, opened.Load(), status(t, open(t, path, Options{})).Mutexes[0].Sequence)
		}
	}
}

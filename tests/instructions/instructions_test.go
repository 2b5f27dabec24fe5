//go:build amd64 && !race

package instructions

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

const poolName = "traced.pool"

// Offsets in a pool of two slots, from docs/format.md.
const (
	sharedLine = 8192 // level 1 and the holder record
	homeLine   = sharedLine + 2*lineSize
	dataLine   = 12288
)

var dataLines = []int{dataLine, dataLine + lineSize, dataLine + 2*lineSize, dataLine + 3*lineSize}

func traceEmulated(t *testing.T, persistence locks.Persistence, env ...string) passage {
	return trace(t, filepath.Join(t.TempDir(), poolName), locks.Options{Persistence: persistence, EmulatePmem: true}, env...)
}

func TestBarriersOnPersistentMemory(t *testing.T) {
	both, record := barrier{[]int{homeLine, sharedLine}, sfence}, barrier{[]int{sharedLine}, sfence}
	for persistence, want := range map[locks.Persistence]struct {
		lock, unlock []barrier
		volatile     map[int]bool
	}{
		locks.EveryStep:  {[]barrier{{[]int{homeLine}, sfence}, both}, []barrier{both}, map[int]bool{}},
		locks.HolderOnly: {[]barrier{record}, []barrier{record}, map[int]bool{homeLine: true}},
		locks.None:       {nil, nil, map[int]bool{homeLine: true, sharedLine: true}},
	} {
		t.Run(persistence.String(), func(t *testing.T) {
			p := traceEmulated(t, persistence)
			assert.Equal(t, want.lock, p.lock.barriers)
			assert.Equal(t, want.unlock, p.unlock.barriers)
			for _, c := range []*call{p.lock, p.unlock} {
				assert.Equal(t, map[int]bool{homeLine: true, sharedLine: true}, c.changed)
				assert.Equal(t, want.volatile, c.dirty, "lines with a store after their last flush")
				assert.Equal(t, len(c.barriers), c.sfences, "a fence with nothing to complete")
			}

			assert.Equal(t, []barrier{{dataLines, sfence}}, p.persist.barriers)
			assert.Len(t, p.persist.changed, len(dataLines))
			assert.Empty(t, p.persist.dirty)
			for _, c := range []*call{p.lock, p.persist, p.unlock} {
				assert.Empty(t, c.pending, "flushes with no fence")
				assert.Empty(t, c.syscalls)
			}
		})
	}
}

func TestTheBestAllowedInstructionIsUsed(t *testing.T) {
	cpuinfo, err := os.ReadFile("/proc/cpuinfo")
	require.NoError(t, err)
	flags := strings.Fields(string(cpuinfo))
	for env, allowed := range map[string][]kind{
		"PMEM_NO_FLUSH=1":                     {clwb, clflushopt, clflush},
		"PMEM_NO_CLWB=1":                      {clflushopt, clflush},
		"PMEM_NO_CLWB=1 PMEM_NO_CLFLUSHOPT=1": {clflush},
	} {
		t.Run(env, func(t *testing.T) {
			best := allowed[slices.IndexFunc(allowed, func(k kind) bool { return slices.Contains(flags, string(k)) })]
			p := traceEmulated(t, locks.EveryStep, strings.Fields(env)...)
			for _, c := range []*call{p.lock, p.persist, p.unlock} {
				assert.Equal(t, map[kind]bool{best: true}, c.flushes)
				assert.Empty(t, c.dirty)
			}
		})
	}
}

// pathOnDisk returns a path for a pool that is an ordinary file.
func pathOnDisk(t *testing.T) string {
	for _, parent := range []string{os.TempDir(), "/var/tmp"} {
		dir, err := os.MkdirTemp(parent, "pmlock-test")
		if err != nil {
			continue
		}
		t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
		probe, err := locks.Open(filepath.Join(dir, "probe"), locks.Options{})
		require.NoError(t, err)
		status, err := probe.Status()
		require.NoError(t, err)
		require.NoError(t, probe.Close())
		if status.Medium == locks.MediumFile {
			return filepath.Join(dir, poolName)
		}
	}
	t.Skip("no temporary directory is on a disk")
	return ""
}

func TestMsyncOnAnOrdinaryFile(t *testing.T) {
	for _, persistence := range []locks.Persistence{locks.EveryStep, locks.HolderOnly, locks.None} {
		t.Run(persistence.String(), func(t *testing.T) {
			p := trace(t, pathOnDisk(t), locks.Options{Persistence: persistence})
			for _, c := range []*call{p.lock, p.unlock} {
				require.True(t, c.changed[sharedLine])
				assert.Equal(t, persistence != locks.None, slices.Contains(c.syscalls, unix.SYS_MSYNC))
				assert.Equal(t, persistence == locks.None, c.dirty[sharedLine], "the holder record")
				assert.False(t, persistence == locks.EveryStep && c.dirty[homeLine])
				assert.Empty(t, c.flushes)
			}
			assert.Len(t, p.persist.changed, len(dataLines))
			assert.Empty(t, p.persist.dirty)
		})
	}
}

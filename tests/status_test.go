package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

func statusJSON(t *testing.T, path string) (status locks.Status) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(succeeds(t, "status", "--json", path)), &status))
	return status
}

func TestStatusShowsHoldersAndWaiters(t *testing.T) {
	path := memoryPath(t)
	succeeds(t, "create", path, "--slots", "8", "--mutexes", "3", "--data-size", "100", "--persistence", "holder-only", "--emulate-pmem")
	hold(t, path, "--as", "holder")
	dieHolding(t, path, "--as", "gone", "--mutex", "1")
	queue(t, path, "waiter")
	queue(t, path, "lost").killGroup()

	document := succeeds(t, "status", path, "--json")
	hints := regexp.MustCompile(`,\s+"(pid|attached_at|held_since|command_pid|dead_since)": [^,\n]+`)
	counters := regexp.MustCompile(`,\s+"(interruptions|takeovers|waits|wait_seconds)": 0`)
	assert.JSONEq(t, fmt.Sprintf(`{
		"format_version": 3, "journal_size": 4096, "size": %d, "slots": 8, "data_size": 100, "levels": %d,
		"medium": "memory", "emulate_pmem": true, "persistence": "holder-only", "survives_power_loss": false,
		"attached": [{"slot": 0, "name": "holder", "alive": true}, {"slot": 2, "name": "waiter", "alive": true}],
		"attaching": [],
		"mutexes": [
			{"index": 0, "holder": {"slot": 0, "name": "holder", "alive": true, "path": "fast", "level": 1},
			 "interrupted": false, "previous": "", "sequence": 1, "deepest_level": 1,
			 "waiters": [{"slot": 2, "name": "waiter", "alive": true, "path": "fast", "level": 1},
			             {"slot": 3, "name": "lost", "alive": false, "path": "fast", "level": 1}]},
			{"index": 1, "holder": {"slot": 1, "name": "gone", "alive": false, "path": "fast", "level": 1},
			 "interrupted": true, "previous": "gone", "sequence": 1, "deepest_level": 1, "waiters": []},
			{"index": 2, "holder": null, "interrupted": false, "previous": "", "sequence": 0, "deepest_level": 1, "waiters": []}
		]}`, len(read(t, path)), inspect(t, path).Levels), counters.ReplaceAllString(hints.ReplaceAllString(document, ""), ""))
	for _, field := range regexp.MustCompile(`"(\w+)":`).FindAllStringSubmatch(document, -1) {
		assert.Contains(t, string(read(t, monitoringPage)), "`"+field[1]+"`")
	}

	text := regexp.MustCompile(`; pid .*`).ReplaceAllString(succeeds(t, "status", path), "; pid")
	assert.Contains(t, text, "slots 8, mutexes 3, data 100 bytes\n")
	assert.Contains(t, text, `
attached:     2
  "holder", slot 0; pid
  "waiter", slot 2; pid

mutex 0: held, sequence 1, deepest level 1
  holder: "holder", slot 0, alive, fast path, level 1; pid
  waiter: "waiter", slot 2, alive, fast path, level 1; pid
  waiter: "lost", slot 3, dead, fast path, level 1
mutex 1: held, sequence 1, deepest level 1
  holder: "gone", slot 1, dead, fast path, level 1
  interrupted: "gone" did not finish; restart it, or run pmlock release --mutex 1
mutex 2: free, sequence 0, deepest level 1
`)
}

func TestStatusSaysWhatThePoolSurvives(t *testing.T) {
	for _, test := range []struct {
		place   func(*testing.T) string
		flag    string
		durable bool
		words   string
	}{
		{diskPath, "--persistence=auto", true, "and power loss: holders keep their locks, and waiters queue again"},
		{diskPath, "--persistence=every-step", true, "and power loss: holders keep their locks, and waiters their requests"},
		{diskPath, "--persistence=none", false, "not power loss: lock state is never flushed"},
		{diskPath, "--emulate-pmem", false, "not power loss: emulated flushes do not reach the disk"},
		{memoryPath, "--persistence=every-step", false, "not power loss: the pool is gone after any reboot"},
	} {
		t.Run(test.flag, func(t *testing.T) {
			path := test.place(t)
			assert.Contains(t, succeeds(t, "create", path, test.flag), test.words)
			assert.Contains(t, succeeds(t, "status", path), test.words)
			assert.Equal(t, test.durable, statusJSON(t, path).SurvivesPowerLoss)
		})
	}
}

// diskPath returns a path that is not on tmpfs, as /tmp often is, or in an overlay.
func diskPath(t *testing.T) string {
	t.Helper()
	for _, parent := range []string{os.TempDir(), "/var/tmp"} {
		var fs unix.Statfs_t
		if unix.Statfs(parent, &fs) == nil && fs.Type != unix.TMPFS_MAGIC && fs.Type != unix.OVERLAYFS_SUPER_MAGIC && unix.Access(parent, unix.W_OK) == nil {
			return pathIn(t, parent)
		}
	}
	t.Skip("no temporary directory is on a disk")
	return ""
}

func TestStatusAndCheckNeedOnlyReadAccess(t *testing.T) {
	original := newPool(t, locks.Options{})
	dieHolding(t, original, "--as", "gone")
	path, startAsUser := unprivileged(t, original, 0o444)
	assert.Contains(t, startAsUser("status", path).finish().stdout, `holder: "gone", slot 0, dead`)
	assert.Zero(t, startAsUser("check", path).finish().code)
	for _, args := range [][]string{{"release", path}, {"repair", path}, script(path, ""), {"create", path + "2"}, {"demo", path + "2"}} {
		startAsUser(args...).fails(exitPermission, "permission denied")
	}
	require.NoError(t, os.Chmod(path, 0))
	startAsUser("status", path).fails(exitPermission, "needs read access")
}

func TestStatusAndCheckNeitherWriteNorWait(t *testing.T) {
	path := newPool(t, locks.Options{Persistence: locks.HolderOnly})
	dieHolding(t, path)
	before := read(t, path)
	lockWholeFile(t, path)
	assert.Contains(t, succeeds(t, "status", path), "(anonymous)")
	passesCheck(t, path)
	assert.Equal(t, before, read(t, path))
}

// lockWholeFile makes whoever opens the pool for writing wait.
func lockWholeFile(t *testing.T, path string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { closeAll(file) })
	require.NoError(t, unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}))
}

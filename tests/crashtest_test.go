package tests

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/crashtest"
	"github.com/pmlock/pmlock/locks"
)

func init() { roles["twins"] = twins }

// twins keeps two counters equal, a line apart. Its arguments are a pool and what to do.
func twins(args []string) error {
	pool, err := locks.Open(args[0], locks.Options{MustExist: true})
	if err != nil {
		return err
	}
	me, err := pool.Attach("")
	if err != nil {
		return err
	}
	mu, a, b := me.Mutex(0), pool.Data()[:1], pool.Data()[64:65]
	if args[1] == "add-unlocked" {
		a[0]++
		return nil
	}
	return mu.Update(context.Background(), func(locks.Grant) error {
		switch returned, _ := strconv.Atoi(os.Getenv("PMLOCK_RETURNED")); args[1] {
		case "check":
			if a[0] != b[0] || int(a[0]) < returned {
				return fmt.Errorf("\x1b[31m%d and %d after %d sections", a[0], b[0], returned)
			}
		case "add":
			err = mu.Protect(a, b)
			a[0], b[0] = a[0]+1, b[0]+1
		case "add-unordered":
			a[0], b[0] = a[0]+1, b[0]+1
			err = pool.Persist(pool.Data()[:65])
		case "add-half-protected":
			err = mu.Protect(a)
			a[0], b[0] = a[0]+1, b[0]+1
		}
		return err
	})
}

func twinsOn(pool, job string) string {
	return crashtest.Quote(os.Args[0], "twins") + " " + pool + " " + job
}

const theCopy = `"$PMLOCK_POOL"`

// crashtestArgs returns the arguments of a test whose workload is a script.
func crashtestArgs(t *testing.T, pool, script string, flags ...string) []string {
	return append(append([]string{"crashtest", pool, "--keep", t.TempDir()}, flags...), "--", "sh", "-c", script)
}

func findsAFault(t *testing.T, args ...string) string {
	t.Helper()
	r := start(t, args...).finish()
	require.Equal(t, result{code: 1, stdout: r.stdout}, r)
	return r.stdout
}

func TestCrashtestPassesSeveralProcessesAndLeavesTheStartingPoolAlone(t *testing.T) {
	t.Parallel()
	pool := newPool(t, locks.Options{DataSize: 4096})
	before, byName := read(t, pool), crashtest.Quote(pool)
	workload := fmt.Sprintf("%s & %s; wait; %s run %s -- true", twinsOn(theCopy, "add"), twinsOn(byName, "add"), pmlock, byName)
	check := fmt.Sprintf("%s check %s && PMLOCK_RETURNED=$((PMLOCK_RETURNED - 1)) %s", pmlock, byName, twinsOn(byName, "check"))
	assert.Regexp(t, `^ok: 3 sections and \d+ barriers, as on persistent memory. Tried \d+ states with seed 5, which is not all`,
		succeeds(t, crashtestArgs(t, pool, workload, "--check", check, "--states", "40", "--seed", "5")...))
	assert.Equal(t, before, read(t, pool))
}

func TestCrashtestReportsAFaultWithACommandThatReplaysIt(t *testing.T) {
	t.Parallel()
	pool := filepath.Join(t.TempDir(), "it's a.pool")
	require.NoError(t, os.Rename(newPool(t, locks.Options{DataSize: 4096}), pool))
	replay := func(report string) result {
		command := regexp.MustCompile(`To replay it: (.*)`).FindStringSubmatch(report)
		require.NotNil(t, command, report)
		return startCommand(t, exec.Command("sh", "-c", command[1])).finish()
	}

	check := []string{"--check", twinsOn(crashtest.Quote(pool), "check")}
	report := findsAFault(t, crashtestArgs(t, pool, twinsOn(theCopy, "add-unordered"), check...)...)
	assert.Regexp(t, `(?s)Persist of data\[0:65\] at \S+/crashtest_test.go:\d+.*lost: +data\[0:1\]\n +kept: +data\[64:65\].*\\x1b\[31m0 and 1 after 0`, report)
	assert.FileExists(t, regexp.MustCompile(`kept as (\S+)`).FindStringSubmatch(report)[1])
	for range 2 {
		r := replay(report)
		assert.Equal(t, 1, r.code)
		assert.Contains(t, r.stderr, "0 and 1 after 0")
	}
	kept := regexp.MustCompile(`--replay (\S+)`).FindStringSubmatch(report)[1]
	again, notePath := append([]string{"crashtest", "--replay", kept}, check...), filepath.Join(kept, "crash.json")
	note := read(t, notePath)
	require.NoError(t, os.WriteFile(notePath, []byte(replaced(t, string(note), `"Returned":[^,]*`, `"Returned":[{"Mutex":9}]`)), 0o600))
	fails(t, exitUsage, `crash.json" is not as the crash test left it`, again...)
	require.NoError(t, os.WriteFile(notePath, note, 0o600))
	succeeds(t, "run", filepath.Join(kept, "failed.pool"), "--", "true")
	fails(t, exitUsage, `failed.pool" is not as the crash test left it`, again...)

	// The two lines are in one page.
	assert.Contains(t, succeeds(t, crashtestArgs(t, pool, twinsOn(theCopy, "add-unordered"), append(check, "--medium", "file")...)...), "which is all")

	report = findsAFault(t, crashtestArgs(t, pool, twinsOn(theCopy, "add-half-protected"))...)
	assert.Contains(t, report, "data[64:65] changed in a section")
	assert.Contains(t, replay(report).stdout, "data[64:65] changed in a section")
	underRun := pmlock + " run " + theCopy + " -- sh -c " + crashtest.Quote(twinsOn(theCopy, "add-unlocked"))
	assert.Regexp(t, `taken by Lock in process \d+ \(pmlock\)\n`, findsAFault(t, crashtestArgs(t, pool, underRun)...))
	succeeds(t, crashtestArgs(t, pool, twinsOn(theCopy, "add-half-protected"), "--volatile", "8:9,64:128")...)
}

func TestCrashtestTakesAPoolInMemoryOrOfAnOlderFormat(t *testing.T) {
	t.Parallel()
	file, pool, err := crashtest.MemoryFile()
	require.NoError(t, err)
	defer closeAll(file)
	succeeds(t, "create", pool, "--data-size", "4096")
	assert.Regexp(t, `(?s)as on an ordinary file.*which is all.*tested with holder-only`,
		succeeds(t, crashtestArgs(t, pool, twinsOn(theCopy, "add"), "--check", twinsOn(theCopy, "check"))...))

	packed, err := os.Open("../locks/testdata/v1-every-step-idle.pool.gz")
	require.NoError(t, err)
	defer closeAll(packed)
	unpacked, err := gzip.NewReader(packed)
	require.NoError(t, err)
	old, err := io.ReadAll(unpacked)
	require.NoError(t, err)
	pool = newPath(t)
	require.NoError(t, os.WriteFile(pool, old, 0o400))
	assert.Contains(t, succeeds(t, "crashtest", pool, "--check", pmlock+" check "+theCopy, "--", pmlock, "run", pool, "--", "true"), "ok: 1 section")
	assert.Equal(t, old, read(t, pool))
}

func TestCrashtestUndoesWhateverACheckDoes(t *testing.T) {
	t.Parallel()
	pool := newPool(t, locks.Options{DataSize: 4096})
	check := twinsOn(theCopy, "check") + " && { dd if=/dev/zero of=" + theCopy + " bs=4096 count=1000 conv=notrunc; sleep 1000 & }"
	p := start(t, crashtestArgs(t, pool, twinsOn(theCopy, "add")+"; setsid sleep 1000 &", "--check", check, "--states", "12")...)
	assert.Equal(t, 0, p.finish().code, "and its output has ended, which the workload's child shares")
	assert.Zero(t, p.reapOrphans())
}

func TestCrashtestRefusesWhatWouldTestNothing(t *testing.T) {
	t.Parallel()
	pool := newPool(t, locks.Options{DataSize: 4096})
	add := twinsOn(theCopy, "add")
	fails(t, exitUsage, "then --", "crashtest", pool, "true")
	fails(t, exitUsage, "then --", "crashtest", pool, "--")
	fails(t, exitUsage, "give the path", "crashtest", "--", "true")
	fails(t, exitUsage, "--check", "crashtest", "--replay", t.TempDir())
	fails(t, exitMissing, "give the directory", "crashtest", "--replay", t.TempDir(), "--check", "true")
	fails(t, exitMissing, "create the pool first", "crashtest", newPath(t), "--", "true")
	fails(t, exitNotFound, "no-such-program", "crashtest", pool, "--", "no-such-program")
	fails(t, exitUsage, "never opened the pool", crashtestArgs(t, pool, "true")...)
	fails(t, exitOther, "the workload failed (exit status 3)", crashtestArgs(t, pool, add+"; exit 3")...)
	fails(t, exitNotFound, "no-such-check", crashtestArgs(t, pool, add, "--check", "no-such-check")...)
	for cause, flag := range map[string]string{
		"pmem or file": "--medium=tape", "rising order": "--volatile=9:8", "4096 bytes of data": "--volatile=0:4097",
		"whole number": "--states=0", "some time": "--timeout=0", "such as 2.5": "--timeout=-1", "pass anything": "--check=",
	} {
		fails(t, exitUsage, cause, crashtestArgs(t, pool, add, flag)...)
	}
	assert.Contains(t, succeeds(t, crashtestArgs(t, pool, add, "--check", "true")...), "The check never opened the copy")
	assert.Contains(t, findsAFault(t, crashtestArgs(t, pool, add, "--check", "false")...), "fails on the starting pool")
	assert.Contains(t, findsAFault(t, crashtestArgs(t, pool, add, "--check", "sleep 1000", "--timeout", "50ms")...), "ran out of time")

	inUse, err := locks.Open(pool, locks.Options{})
	require.NoError(t, err)
	defer closeAll(inUse)
	fails(t, exitBusy, "nobody has open", crashtestArgs(t, pool, add)...)
}

func TestCrashtestSaysIfAnybodyHasUsedTheStartingPool(t *testing.T) {
	t.Parallel()
	const changed = "it has changed during the test"
	pool := newPool(t, locks.Options{DataSize: 4096})
	add, astray := twinsOn(theCopy, "add"), "env -i "+twinsOn(crashtest.Quote(pool), "add")
	fails(t, exitOther, changed, crashtestArgs(t, pool, astray)...)
	fails(t, exitOther, changed, crashtestArgs(t, pool, add+"; "+astray)...)
	fails(t, exitOther, changed, crashtestArgs(t, pool, add, "--check", astray, "--states", "1")...)
	keep := t.TempDir()
	fails(t, exitOther, changed, crashtestArgs(t, pool, add, "--check", astray+"; false", "--keep", keep)...)
	assert.NoError(t, os.Remove(keep), "nothing is kept")
	fails(t, exitOther, "removed during the test", crashtestArgs(t, pool, "rm "+crashtest.Quote(pool))...)
}

func TestAWorkloadCanWaitForAnOrphanToBeGone(t *testing.T) {
	t.Parallel()
	script := twinsOn(theCopy, "add") + `; pid=$(sh -c 'while kill -0 $$; do sleep 0.01; done >/dev/null 2>&1 & echo $!')
		while kill -0 $pid 2>/dev/null; do sleep 0.01; done`
	assert.Contains(t, succeeds(t, crashtestArgs(t, newPool(t, locks.Options{DataSize: 4096}), script)...), "ok: 1 section")
}

func TestCrashtestShowsTheEndOfWhatACheckPrintsAndStoresNoMore(t *testing.T) {
	t.Parallel()
	check := `seq 100000; test -f /dev/stdout && echo stored; echo last >/dev/stderr; false`
	report := findsAFault(t, crashtestArgs(t, newPool(t, locks.Options{DataSize: 4096}), twinsOn(theCopy, "add"), "--check", check)...)
	assert.Regexp(t, `exit status 1\n +\.\.\.99\d{3}\n(?s:.*) 100000\n +last\n`, report)
}

func TestTheVariableOfACrashtestDoesNothingOutsideIt(t *testing.T) {
	t.Parallel()
	pool, another := newPool(t, locks.Options{DataSize: 4096}), newPool(t, locks.Options{DataSize: 4096})
	count := func(path string) uint64 {
		status, err := locks.Inspect(path)
		require.NoError(t, err)
		return status.Mutexes[0].Sequence
	}
	test := start(t, crashtestArgs(t, pool, twinsOn(another, "add")+`; env | grep ^PMLOCK_CRASHTEST=; exec sleep 1000`)...)
	variable := test.line()
	assert.EqualValues(t, 1, count(another), "inside the test, another pool is itself")
	addTo := func(path string) {
		cmd := exec.Command(os.Args[0], "twins", path, "add")
		cmd.Env = append(os.Environ(), variable)
		require.Equal(t, result{}, startCommand(t, cmd).finish())
	}
	addTo(pool)
	assert.EqualValues(t, 1, count(pool), "while the test runs")
	test.signal(syscall.SIGTERM)
	assert.Equal(t, 128+int(syscall.SIGTERM), test.finish().code)
	addTo(pool)
	assert.EqualValues(t, 2, count(pool), "after it")
}

func TestCrashtestShowsAProgressBarAtATerminal(t *testing.T) {
	t.Parallel()
	path, screen := terminal(t)
	args := crashtestArgs(t, newPool(t, locks.Options{DataSize: 4096}), twinsOn(theCopy, "add"), "--check", "true", "--states", "10")
	require.Equal(t, 0, startUnder(t, "exec 2>"+path, args...).finish().code)
	shown, err := screen.ReadString('K')
	require.NoError(t, err)
	assert.Regexp(t, `^\r\[#+ +\] +10% of 10 states.*\r\x1b\[K$`, shown)
}

package tests

import (
	"io/fs"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// lockTool is flock(1) or pmlock run, with a file of its own.
type lockTool struct {
	t             *testing.T
	program, path string
}

func bothTools(t *testing.T) (flock, run lockTool) {
	return lockTool{t, "flock", newPath(t)}, lockTool{t, `"$0" run`, memoryPath(t)}
}

// start runs a line of shell in which LOCK is the program, and FILE its file.
func (l lockTool) start(line string) *process {
	line = strings.NewReplacer("LOCK", "exec "+l.program, "FILE", `"$1"`).Replace(line)
	return startCommand(l.t, exec.Command("sh", "-c", line, pmlock, l.path))
}

func (l lockTool) hold(line string) *process {
	p := l.start(line)
	require.Equal(l.t, "in", p.line())
	return p
}

func TestRunTakesTheFormsOfFlock(t *testing.T) {
	flock, run := bothTools(t)
	for line, want := range map[string]result{
		"LOCK FILE echo hi":                                 {stdout: "hi\n"},
		"LOCK FILE echo -n -w --as x -- --help":             {stdout: "-w --as x -- --help"},
		"LOCK -n FILE sh -c 'exit 7'":                       {code: 7},
		"LOCK -xn FILE echo hi":                             {stdout: "hi\n"},
		"LOCK -e --nb FILE echo hi":                         {stdout: "hi\n"},
		"LOCK --exclusive --nonblock FILE echo hi":          {stdout: "hi\n"},
		"LOCK -w 5 FILE echo hi":                            {stdout: "hi\n"},
		"LOCK -w0 FILE echo hi":                             {stdout: "hi\n"},
		"LOCK --wait=.5 -E 9 FILE false":                    {code: 1},
		"LOCK --timeout 5 FILE echo hi":                     {stdout: "hi\n"},
		"LOCK -o FILE echo hi":                              {stdout: "hi\n"},
		"LOCK FILE -c 'echo a; echo b >&2'":                 {stdout: "a\n", stderr: "b\n"},
		"LOCK --close FILE --command 'exit 3'":              {code: 3},
		"export SHELL=/bin/echo; LOCK FILE -c hi":           {stdout: "-c hi\n"},
		"unset SHELL; LOCK FILE -c 'echo $0'":               {stdout: "/bin/sh\n"},
		"p=$PATH; unset PATH; PATH=$p; LOCK FILE echo hi":   {stdout: "hi\n"},
		"LOCK -n -- FILE echo -n -- hi":                     {stdout: "-- hi"},
		"LOCK -w 1 -- FILE -c 'exit 4'":                     {code: 4},
		"LOCK --nonb --ex --cl --t=5 --conf 9 FILE echo hi": {stdout: "hi\n"},
		"LOCK --sh --nonblocking --w 1 FILE echo hi":        {stdout: "hi\n"},
		"LOCK FILE -c 'kill $$'":                            {code: 143},
	} {
		assert.Equal(t, want, flock.start(line).finish(), "flock: %s", line)
		assert.Equal(t, want, run.start(line).finish(), line)
	}
	assert.Equal(t, succeeds(t, "version"), succeeds(t, "run", "-V"))
	assert.Equal(t, result{stdout: "hi\n"}, run.start("LOCK -- FILE -- echo hi").finish())
	said := regexp.MustCompile(`^\w+: getting lock took \d+\.\d{6} seconds\n\w+: executing "?echo"?\nhi\n$`)
	assert.Regexp(t, said, run.start("LOCK --verbose FILE echo hi").finish().stdout)
	assert.Contains(t, flock.start("LOCK --verbose FILE true").finish().stdout, "getting lock took")
}

func TestAVerboseRunThatNobodyListensToLeavesNoDeadHolder(t *testing.T) {
	path := newPool(t, locks.Options{})
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer closeAll(writer)
	require.NoError(t, reader.Close())
	cmd := exec.Command(pmlock, script(path, "exit 3", "--verbose", "--as", "job")...)
	cmd.Stdout = writer
	assert.EqualError(t, cmd.Run(), "exit status 3")
	assert.Equal(t, "2 unset unset", grant(t, path, "-n"))
}

func TestABusyLockEndsRunAsItEndsFlock(t *testing.T) {
	flock, run := bothTools(t)
	for _, l := range []lockTool{flock, run} {
		holder := l.hold("LOCK FILE -c 'echo in; exec cat'")
		for flags, code := range map[string]int{
			"-n": 1, "-w 0": 1, "-w 0.02": 1, "-n -w 1000": 1, "-n -E 0": 0, "-w .01 --conflict-exit-code 255": 255, "--timeout 0.01 -E 9": 9,
		} {
			assert.Equal(t, result{code: code}, l.start("LOCK "+flags+" FILE echo entered").finish(), "%s %s", l.program, flags)
		}
		r := l.start("LOCK --verbose -n FILE echo entered").finish()
		assert.Equal(t, result{code: 1, stderr: r.stderr}, r)
		assert.NotEmpty(t, r.stderr)
		waiter := l.start("LOCK -w 1000 FILE echo entered")
		holder.finish()
		assert.Equal(t, result{stdout: "entered\n"}, waiter.finish())
	}
}

func TestSharedRunsOverlapAsUnderFlock(t *testing.T) {
	flock, run := bothTools(t)
	for _, l := range []lockTool{flock, run} {
		reader := l.hold("LOCK -s FILE -c 'echo in; exec cat'")
		for flags, code := range map[string]int{"-s": 0, "--shared": 0, "-xs": 0, "-sx": 1, "-x": 1} {
			assert.Equal(t, result{code: code}, l.start("LOCK -n "+flags+" FILE true").finish(), "%s %s", l.program, flags)
		}
		reader.killGroup()
		writer := l.hold("LOCK FILE -c 'echo in; exec cat'")
		assert.Equal(t, result{code: 1}, l.start("LOCK -sn FILE true").finish())
		writer.finish()
	}
}

func TestASharedRunIsShownAndLeavesAnInterruptionAsItIs(t *testing.T) {
	path := newPool(t, locks.Options{})
	dieHolding(t, path)
	reader := hold(t, path, "-s", "--as", "report")
	assert.Regexp(t, `mutex 0: shared.*\n  reader: "report"`, succeeds(t, "status", path))
	fails(t, exitBusy, `shared mode by "report"`, script(path, "", "--timeout", "0")...)
	assert.Equal(t, "1 1 ", grant(t, path, "-s"))
	reader.finish()
	assert.Equal(t, "2 1 ", grant(t, path))
	dieHolding(t, path, "-s", "--as", "report")
	assert.Equal(t, "3 unset unset", grant(t, path))
}

func TestNonblockCoversNamesAndSlotsAndSpeaksUpAboutTheDead(t *testing.T) {
	path := newPool(t, locks.Options{Slots: 2})
	holder := hold(t, path, "--as", "job")
	waiter := queue(t, path, "waiter")
	for _, name := range []string{"job", "other"} {
		assert.Equal(t, result{code: 1}, start(t, script(path, "echo entered", "-n", "--as", name)...).finish())
	}
	waiter.killGroup()
	holder.killGroup()
	fails(t, 1, `"job", which is dead`, script(path, "echo entered", "-n")...)
	fails(t, exitBusy, `"job", which is dead`, script(path, "echo entered", "--timeout", "0.01")...)
}

func TestNonblockSpeaksUpAboutADeadNameThatRunsOnAnotherMutex(t *testing.T) {
	path := newPool(t, locks.Options{Mutexes: 2})
	dieHolding(t, path, "--as", "job")
	hold(t, path, "--as", "job", "--mutex", "1")
	fails(t, 1, `"job", which is dead`, script(path, "echo entered", "-n")...)
	assert.Equal(t, "2 1 job", grant(t, path, "--take-over-after", "0.001"))
}

func TestRunSaysWhatToWriteWhereItIsNotFlock(t *testing.T) {
	dir := t.TempDir()
	for line, cause := range map[string]string{
		"9":                        "write pmlock run -n FILE -c",
		"-n 200":                   "write pmlock run -n FILE -c",
		"-n -- 9":                  "write pmlock run -n FILE -c",
		"--fd 9 true":              "a descriptor cannot",
		"--fcntl p true":           "leave out --fcntl",
		"--start 0 --len 1 p true": "choose with --mutex",
		"--n p true":               "unknown flag",
		"-- true":                  "give the path of a pool",
		"--":                       "give a pool",
		"-- p -c true x":           "one argument",
		"-u 9":                     "a descriptor cannot",
		"-F p true":                "leave out -F",
		"p -c true x":              "one argument",
		"-w soon p true":           "give seconds",
		"-w nan p true":            "give seconds",
		"-w -1 p true":             "negative",
		"-w 1 --timeout 1 p true":  "not both",
		"-E 256 p true":            "from 0 to 255",
		"p --mode 0400 true":       "read and write for the owner",
		"p --frob true":            "unknown flag",
		"-n":                       "give a pool",
	} {
		cmd := exec.Command(pmlock, strings.Fields("run "+line)...)
		cmd.Dir = dir
		startCommand(t, cmd).fails(exitUsage, cause)
	}
	assertEmpty(t, dir)
	for _, path := range []string{dir, pmlock + ".script"} {
		if path != dir {
			write(t, path, []byte("#!/bin/sh\n"))
		}
		fails(t, exitNotPool, "a file of its own", "run", path, "true")
	}
}

func TestRunSetsTheModeOfANewPoolOnly(t *testing.T) {
	path := memoryPath(t)
	assert.Equal(t, result{}, startUnder(t, "umask 077", "run", "--mode", "666", path, "true").finish())
	succeeds(t, "run", "--mode", "600", path, "true")
	info, err := os.Stat(path)
	require.NoError(t, err)
	assert.Equal(t, fs.FileMode(0o666), info.Mode())
}

func TestTheCommandStartsWithTheCallersSignalsAndLimits(t *testing.T) {
	flock, run := bothTools(t)
	const show = ` FILE grep -hE '^(Sig(Ign|Blk)|Max open)' /proc/self/status /proc/self/limits`
	seen := map[result]bool{}
	for _, flags := range []string{
		"--default-signal", "--ignore-signal=TERM,QUIT,PIPE,USR1", "--ignore-signal=SEGV,PROF,URG,TSTP,RTMIN", "--block-signal=TERM,USR2,URG,BUS,CHLD",
	} {
		line := func(l lockTool) string { return "ulimit -Sn 100; exec env " + flags + " " + l.program + show }
		want := flock.start(line(flock)).finish()
		assert.Equal(t, want, run.start(line(run)).finish(), flags)
		seen[want] = true
	}
	assert.Len(t, seen, 4)
	// flock itself resets this one.
	const ignoring = "exec env --default-signal --ignore-signal=CHLD "
	direct := run.start(ignoring + strings.TrimPrefix(show, " FILE")).finish()
	assert.Regexp(t, `SigIgn:\t\w+10000\n`, direct.stdout)
	assert.Equal(t, direct, run.start(ignoring+run.program+show).finish())
}

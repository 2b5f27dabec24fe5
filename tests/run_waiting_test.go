package tests

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// queueToAttach returns runs that print their number, once they wait in that order.
func queueToAttach(t *testing.T, path, name string, count int) (runs []*process) {
	for n := range count {
		runs = append(runs, start(t, script(path, fmt.Sprintf(`echo %d >>'%s.log'`, n, path), "--as", name)...))
		await(t, "a run to queue", func() bool {
			return slices.Equal(inspect(t, path).Attaching, []locks.AttachingStatus{{Name: name, Count: n + 1}})
		})
	}
	return runs
}

func TestRunsQueueForANameOrASlotInOrderAndPastThePausedAndTheDead(t *testing.T) {
	for name, shown := range map[string]string{"job": `the name "job"`, "": "a slot"} {
		path := newPool(t, locks.Options{Slots: 1})
		holder := hold(t, path, "--as", name)
		runs := queueToAttach(t, path, name, 6)
		assert.Contains(t, succeeds(t, "status", path), "attaching:    6 waiting for "+shown+"\n")
		assert.Equal(t, []locks.AttachingStatus{{Name: name, Count: 6}}, statusJSON(t, path).Attaching)

		runs[0].killGroup()
		paused := runs[4]
		paused.signal(syscall.SIGSTOP)
		await(t, "the run to stop", func() bool { return procField(t, paused.cmd.Process.Pid, "State") == "T" })
		assert.Equal(t, result{}, holder.finish())
		assert.Equal(t, result{}, runs[5].finish())
		paused.signal(syscall.SIGCONT)
		for _, run := range runs[1:] {
			assert.Equal(t, result{}, run.finish())
		}
		// On a busy machine a run that is merely slow may be passed too.
		log := string(read(t, path+".log"))
		assert.Len(t, log, 10)
		assert.Regexp(t, "4\n$", log)
	}
}

func TestAWaitingRunGetsTheNameOfOneThatIsKilled(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := hold(t, path, "--as", "job")
	runs := queueToAttach(t, path, "job", 2)
	holder.killGroup()
	for _, run := range runs {
		assert.Equal(t, result{}, run.finish())
	}
}

func TestStatusAndErrorsLeadToAnAnonymousHolder(t *testing.T) {
	path, before := newPool(t, locks.Options{}), time.Now()
	holder := start(t, script(path, "echo $$; echo $PMLOCK_PID; exec cat")...)
	command, pid := holder.line(), strconv.Itoa(holder.cmd.Process.Pid)
	assert.Equal(t, pid, holder.line())
	assert.Equal(t, command, strconv.Itoa(awaitCommandPID(t, path)))

	got := statusJSON(t, path).Mutexes[0].Holder
	assert.Equal(t, pid, strconv.Itoa(got.PID))
	assert.Zero(t, got.PIDNamespace)
	assert.WithinRange(t, got.AttachedAt, before, got.HeldSince)
	assert.WithinRange(t, got.HeldSince, before, time.Now())
	process := "pid " + pid + " with command pid " + command + ", attached since "
	assert.Contains(t, succeeds(t, "status", path), "level 1; "+process)
	fails(t, exitBusy, "which is alive ("+process, script(path, "", "--timeout", "0")...)
}

// newPIDNamespace is flags for unshare(1). They leave /proc that of the outer namespace.
var newPIDNamespace = []string{"--user", "--map-root-user", "--pid", "--fork"}

func canUnshare() bool {
	return exec.Command("unshare", append(newPIDNamespace, "true")...).Run() == nil
}

// startAsPID1 starts pmlock as a container does.
func startAsPID1(t *testing.T, args ...string) *process {
	if !canUnshare() {
		t.Skip("this user cannot make a PID namespace")
	}
	return startCommand(t, exec.Command("unshare", slices.Concat(newPIDNamespace, []string{pmlock}, args)...))
}

func TestStatusSaysWhenAPIDIsFromAnotherNamespace(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := startAsPID1(t, script(path, "readlink /proc/self/ns/pid; exec cat")...)
	namespace := holder.line()
	got := statusJSON(t, path).Mutexes[0].Holder
	assert.Equal(t, 1, got.PID)
	assert.Equal(t, namespace, fmt.Sprintf("pid:[%d]", got.PIDNamespace))
	assert.Contains(t, succeeds(t, "status", path), "in another PID namespace")
}

// terminal returns the name of a new terminal, and what is written to it.
func terminal(t *testing.T) (string, *bufio.Reader) {
	name, master := openTerminal(t)
	return name, bufio.NewReader(master)
}

func openTerminal(t *testing.T) (string, *os.File) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	require.NoError(t, err)
	master := os.NewFile(uintptr(fd), "terminal")
	t.Cleanup(func() { closeAll(master) })
	require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	require.NoError(t, err)
	require.NoError(t, master.SetReadDeadline(time.Now().Add(hang)))
	return fmt.Sprint("/dev/pts/", n), master
}

func TestAtATerminalRunSaysThatItWaitsForAnEarlierPool(t *testing.T) {
	for name, remove := range map[string]func(path string) error{
		"deleted":  os.Remove,
		"replaced": func(path string) error { return os.Rename(newPool(t, locks.Options{}), path) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := newPool(t, locks.Options{})
			holder := hold(t, path)
			require.NoError(t, remove(path))
			tty, screen := terminal(t)
			next := startUnder(t, "exec 2>"+tty, script(path, "echo entered")...)
			said, err := screen.ReadString('\n')
			require.NoError(t, err)
			assert.Contains(t, said, "waiting for the users of an earlier pool of this name")
			holder.finish()
			assert.Equal(t, result{stdout: "entered\n"}, next.finish())
		})
	}
}

func TestAtATerminalRunSaysWhomItWaitsFor(t *testing.T) {
	path := newPool(t, locks.Options{Slots: 3, Mutexes: 2})
	holder := hold(t, path, "--as", "job")
	process := fmt.Sprintf(`"job" (pid %d`, holder.cmd.Process.Pid)
	silent := queue(t, path, "silent")

	runs := map[string]*bufio.Reader{}
	add := func(want string, flags ...string) {
		name, screen := terminal(t)
		startUnder(t, "exec 2>"+name, script(path, "echo entered >&2", flags...)...)
		runs[want] = screen
	}
	add("waiting for mutex 0, held by " + process)
	await(t, "the pool to fill", func() bool { return len(inspect(t, path).Attached) == 3 })
	add("waiting for the name of "+process, "--as", "job", "--mutex", "1")
	add("waiting for one of its 3 slots", "--mutex", "1")
	line := func(screen *bufio.Reader) string {
		text, err := screen.ReadString('\n')
		require.NoError(t, err)
		return text
	}
	for want, screen := range runs {
		assert.Contains(t, line(screen), want)
	}
	holder.finish()
	for _, screen := range runs {
		assert.Equal(t, "entered\r\n", line(screen))
	}
	assert.Empty(t, silent.finish().stderr)
}

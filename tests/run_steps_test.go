package tests

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// step is a job whose foreground step lasts until the input is closed.
const step = "sh -c 'echo in; exec cat'; :"

// loneStep is the same for a step that shares nothing with its job, as a daemon or a step of
// Python's subprocess: it has no descriptor of the pool, and a session of its own.
const loneStep = `setsid bash -c 'for fd in {41..50}; do eval "exec $fd>&-"; done; echo in; exec cat'; :`

func TestAnExitCodeThatReportsASignalInterrupts(t *testing.T) {
	for text, next := range map[string]string{
		"sh -c 'kill -9 $$'; exit": "2 1 job", "exit 129": "2 1 job", "exit 192": "2 1 job",
		"exit 128": "2 unset unset", "exit 193": "2 unset unset", "exit 255": "2 unset unset",
	} {
		path := newPool(t, locks.Options{})
		assert.NotZero(t, start(t, script(path, text, "--as", "job")...).finish().code)
		assert.Equal(t, next, grant(t, path, "-n"), text)
	}
}

func TestTheMutexOfAKilledJobIsReleasedWhenItsStepEnds(t *testing.T) {
	for _, test := range []struct {
		name, text string
		code       int
	}{
		{"", step, 143},
		{"job", step, 143},
		{"job", loneStep, 143},
		{"job", `trap 'exit 1' TERM; exec 3<&0; sh -c 'echo in; exec cat' <&3 & wait`, 1},
	} {
		path := newPool(t, locks.Options{})
		job := start(t, script(path, test.text, "--as", test.name)...)
		require.Equal(t, "in", job.line())
		awaitCommandPID(t, path)
		job.signal(syscall.SIGTERM)
		awaitCommandsEnd(t, path)
		for _, name := range []string{"", test.name} {
			assert.Equal(t, result{code: 1}, start(t, script(path, "echo entered", "-n", "--as", name)...).finish())
		}
		next := queue(t, path, "next")
		job.echoes()
		assert.Equal(t, test.code, job.finish().code)
		assert.Equal(t, result{stdout: "2 1 " + test.name + "\n"}, next.finish())
		assert.Zero(t, job.reapOrphans(), "the run leaves no process")
	}
}

// awaitCommandsEnd follows awaitCommandPID, and returns once the run waits for what is left.
func awaitCommandsEnd(t *testing.T, path string) {
	await(t, "the command's end", func() bool {
		holder := inspect(t, path).Mutexes[0].Holder
		require.NotNil(t, holder, "the mutex was released")
		return holder.CommandPID == 0
	})
}

func TestASecondSignalReachesAllThatAKilledJobLeft(t *testing.T) {
	for name, launch := range map[string]func(*testing.T, ...string) *process{"plain": start, "as PID 1": startAsPID1} {
		t.Run(name, func(t *testing.T) {
			path := newPool(t, locks.Options{})
			job := launch(t, script(path, `sh -c "`+step+`"; :`, "--as", "job")...)
			require.Equal(t, "in", job.line())
			run := job.cmd.Process.Pid
			if name != "plain" {
				run = childrenOf(t, run)[0]
			}
			awaitCommandPID(t, path)
			require.NoError(t, syscall.Kill(run, syscall.SIGTERM))
			awaitCommandsEnd(t, path)
			job.echoes()
			require.NoError(t, syscall.Kill(run, syscall.SIGTERM))
			assert.Equal(t, 143, job.wait())
			assert.Equal(t, "2 1 job", grant(t, path, "-n"))
		})
	}
}

func childrenOf(t *testing.T, pid int) (pids []int) {
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	require.NoError(t, err)
	for _, thread := range threads {
		for text := range strings.FieldsSeq(string(read(t, fmt.Sprintf("/proc/%d/task/%s/children", pid, thread.Name())))) {
			child, err := strconv.Atoi(text)
			require.NoError(t, err)
			pids = append(pids, child)
		}
	}
	return pids
}

func TestAsPID1RunReapsOrphans(t *testing.T) {
	for _, flag := range []string{"-x", "--close"} {
		job := startAsPID1(t, script(newPool(t, locks.Options{}), "for i in 1 2 3 4 5; do (true &); done; echo in; cat; exit 3", flag)...)
		require.Equal(t, "in", job.line())
		run := childrenOf(t, job.cmd.Process.Pid)[0]
		await(t, "the orphans to be reaped", func() bool { return len(childrenOf(t, run)) == 1 })
		assert.Equal(t, result{code: 3}, job.finish())
	}
}

// afterAService starts pmlock in a process that has a child. That child ends once the job has
// printed a line, and leaves an orphan which copies the rest, and so lasts as long as pmlock.
func afterAService(t *testing.T, args ...string) *process {
	const service = `exec > >(read -r; exec 3<&0; cat <&3 & echo $BASHPID); exec "$0" "$@"`
	return startCommand(t, exec.Command("bash", append([]string{"-c", service, pmlock}, args...)...))
}

func TestRunDoesNotWaitForWhatItsShellStarted(t *testing.T) {
	path := newPool(t, locks.Options{})
	job := afterAService(t, script(path, step)...)
	service := job.line()
	await(t, "the service to leave its orphan", func() bool { _, err := os.Stat("/proc/" + service); return err != nil })
	awaitCommandPID(t, path)
	job.signal(syscall.SIGTERM)
	awaitCommandsEnd(t, path)
	job.echoes()
	assert.Equal(t, 143, job.finish().code)
	assert.Equal(t, "2 1 ", grant(t, path, "-n"))
	job.reapOrphans()
}

func TestAWaitingRunThatIsKilledRunsNothingLater(t *testing.T) {
	path := newPool(t, locks.Options{})
	hold(t, path)
	job := afterAService(t, script(path, "echo entered")...)
	await(t, "the run to queue", func() bool { return len(inspect(t, path).Mutexes[0].Waiters) == 1 })
	job.signal(syscall.SIGKILL)
	job.reapOrphans()
	assert.Len(t, inspect(t, path).Attached, 1)
}

func TestASecondCtrlCEndsBackgroundSteps(t *testing.T) {
	path := newPool(t, locks.Options{})
	job, keys, screen := atTerminal(t, script(path, "sh -c 'echo in; exec sleep 1000' & wait")...)
	_, err := screen.ReadString('\n')
	require.NoError(t, err)
	awaitCommandPID(t, path)
	_, err = keys.WriteString("\x03")
	require.NoError(t, err)
	awaitCommandsEnd(t, path)
	_, err = keys.WriteString("\x03")
	require.NoError(t, err)
	assert.NotZero(t, job.wait())
	assert.Equal(t, "2 1 ", grant(t, path, "-n"))
}

func TestAtATerminalRunSaysWhatAKilledJobLeft(t *testing.T) {
	t.Parallel()
	tty, screen := terminal(t)
	job := startUnder(t, "exec 2>"+tty, script(newPool(t, locks.Options{}), "exec 3<&0; cat <&3 & echo $!; exit 137")...)
	said, err := screen.ReadString('\n')
	require.NoError(t, err)
	assert.Contains(t, said, "the interrupted command left: ["+job.line()+"]")
	assert.Equal(t, 137, job.finish().code)
}

func TestWithCloseWhatAKilledJobLeavesHoldsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	job := start(t, script(path, step, "--close", "--as", "job")...)
	require.Equal(t, "in", job.line())
	job.signal(syscall.SIGTERM)
	assert.Equal(t, 143, job.wait())
	assert.Equal(t, "2 1 job", grant(t, path, "-n"))
	job.echoes()
	job.killGroup()
}

func TestWhatAFailedJobLeavesHoldsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	job := start(t, script(path, "exec 3<&0; cat <&3 & exit 3")...)
	assert.Equal(t, 3, job.wait())
	assert.Equal(t, "2 unset unset", grant(t, path, "-n"))
	job.echoes()
	job.killGroup()
}

// awaitCommandPID returns the command of the run that holds mutex 0, which may be
// at work before the run has noted it.
func awaitCommandPID(t *testing.T, path string) (pid int) {
	await(t, "the command's PID", func() bool {
		pid = inspect(t, path).Mutexes[0].Holder.CommandPID
		return pid != 0
	})
	return pid
}

func TestACommandThatOutlivesItsRunKeepsThePoolsName(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := hold(t, path)
	holder.signal(syscall.SIGKILL)
	holder.wait()
	require.NoError(t, os.Remove(path))
	fails(t, exitBusy, "in use", script(path, "echo entered", "--timeout", "0")...)
	assert.Equal(t, result{code: 1}, start(t, script(path, "echo entered", "-n")...).finish())
	next := start(t, script(path, showGrant)...)
	holder.finish()
	assert.Equal(t, result{stdout: "1 unset unset\n"}, next.finish())
	holder.reapOrphans()
}

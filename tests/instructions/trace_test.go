//go:build amd64 && !race

package instructions

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

const lineSize = 64

// barrier is some flushes and the instruction that completed them.
type barrier struct {
	lines []int // offsets in the pool
	fence kind
}

// call is what the child did in one call. Lines are offsets in the pool.
type call struct {
	flushes  map[kind]bool
	barriers []barrier
	sfences  int
	syscalls []uint64
	pending  []int        // lines that are flushed and not yet fenced
	changed  map[int]bool // lines that were stored to
	dirty    map[int]bool // those of them that are not yet durable
}

type passage struct{ lock, persist, unlock *call }

type tracer struct {
	t      *testing.T
	pid    int
	base   uint64 // of the pool in the child
	pool   []byte // our own mapping
	before []byte // the pool before the latest instruction
}

// trace makes a pool at path, and follows a child through one passage on it.
func trace(t *testing.T, path string, options locks.Options, env ...string) passage {
	t.Setenv("PMEM_IS_PMEM_FORCE", "")
	options.Slots, options.DataSize = 2, 8192
	pool, err := locks.Open(path, options)
	require.NoError(t, err)
	require.NoError(t, pool.Close())

	defer tracingThread(t)()
	self, err := os.Executable()
	require.NoError(t, err)
	pid, err := syscall.ForkExec(self, []string{self}, &syscall.ProcAttr{
		Env:   append(env, poolVariable+"="+path, "GOGC=off", "GODEBUG=asyncpreemptoff=1", "LD_LIBRARY_PATH="+os.Getenv("LD_LIBRARY_PATH")),
		Files: []uintptr{0, 1, 2},
		Sys:   &syscall.SysProcAttr{Ptrace: true, Pdeathsig: syscall.SIGKILL},
	})
	require.NoError(t, err, "these tests need ptrace")
	r := &tracer{t: t, pid: pid}
	defer r.kill()

	for r.stop() != startSignal {
		require.NoError(t, unix.PtraceCont(pid, 0))
	}
	r.mapPool(path)
	defer r.shareCore()()
	p := passage{r.follow(), r.follow(), r.follow()}
	require.NoError(t, unix.PtraceDetach(pid))
	require.Zero(t, r.wait(), "the child failed")
	return p
}

// tracingThread readies this thread to start a tracee, which belongs to one thread, until undo.
// Go's monitor preempts a goroutine after 10 ms, which is a few hundred steps, and a preemption takes
// more than that. The child inherits a timer slack that keeps its monitor asleep.
func tracingThread(t *testing.T) (undo func()) {
	runtime.LockOSThread()
	require.NoError(t, unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(time.Second), 0, 0, 0))
	return func() {
		require.NoError(t, unix.Prctl(unix.PR_SET_TIMERSLACK, 0, 0, 0, 0))
		runtime.UnlockOSThread()
	}
}

// shareCore keeps this thread and the child's on one core, until undo. A step then wakes no other.
func (r *tracer) shareCore() (undo func()) {
	var all, one unix.CPUSet
	var core uint32
	_, _, errno := unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&core)), 0, 0)
	require.Zero(r.t, errno)
	one.Set(int(core))
	require.NoError(r.t, errors.Join(unix.SchedGetaffinity(0, &all), unix.SchedSetaffinity(0, &one), unix.SchedSetaffinity(r.pid, &one)))
	return func() { require.NoError(r.t, unix.SchedSetaffinity(0, &all)) }
}

func (r *tracer) wait() (status unix.WaitStatus) {
	_, err := unix.Wait4(r.pid, &status, 0, nil)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Wait4(r.pid, &status, 0, nil)
	}
	require.NoError(r.t, err)
	if !status.Stopped() {
		r.pid = 0
	}
	return status
}

func (r *tracer) stop() unix.Signal {
	status := r.wait()
	require.True(r.t, status.Stopped(), "the child ended with status %#x", status)
	require.NotContains(r.t, []unix.Signal{unix.SIGSEGV, unix.SIGBUS, unix.SIGILL}, status.StopSignal())
	return status.StopSignal()
}

func (r *tracer) kill() {
	if r.pid != 0 {
		require.NoError(r.t, unix.Kill(r.pid, unix.SIGKILL))
		r.wait()
	}
}

func (r *tracer) mapPool(path string) {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", r.pid))
	require.NoError(r.t, err)
	for line := range strings.Lines(string(maps)) {
		// Its other mappings only keep locks and pages, and cannot be written.
		if strings.HasSuffix(line, "/"+poolName+"\n") && strings.Contains(line, " rw-s 00000000 ") {
			_, err = fmt.Sscanf(line, "%x-", &r.base)
		}
	}
	require.NoError(r.t, err)
	require.NotZero(r.t, r.base, "the pool is not mapped")

	r.before, err = os.ReadFile(path)
	require.NoError(r.t, err)
	f, err := os.Open(path)
	require.NoError(r.t, err)
	r.pool, err = unix.Mmap(int(f.Fd()), 0, len(r.before), unix.PROT_READ, unix.MAP_SHARED)
	require.NoError(r.t, errors.Join(err, f.Close()))
	r.t.Cleanup(func() { require.NoError(r.t, unix.Munmap(r.pool)) })
}

// follow steps up to the next marker.
func (r *tracer) follow() *call {
	c := &call{flushes: map[kind]bool{}, changed: map[int]bool{}, dirty: map[int]bool{}}
	const patience = 1_000_000
	for range patience {
		var regs unix.PtraceRegs
		var code [24]byte
		require.NoError(r.t, unix.PtraceGetRegs(r.pid, &regs))
		_, err := unix.PtracePeekText(r.pid, uintptr(regs.Rip), code[:])
		require.NoError(r.t, errors.Join(err, unix.PtraceSingleStep(r.pid)))
		if r.stop() != unix.SIGTRAP {
			continue // a signal came first, and is dropped
		}
		what, at := decode(code[:], &regs)
		if what == sysCall && regs.Rax == marker {
			return c
		}
		r.apply(c, what, at, &regs)
		r.noteStores(c)
	}
	require.FailNow(r.t, "the call does not end")
	return nil
}

func (r *tracer) apply(c *call, what kind, at uint64, regs *unix.PtraceRegs) {
	switch what {
	case clwb, clflushopt, clflush:
		require.Less(r.t, at-r.base, uint64(len(r.pool)), "a flush outside the pool")
		line := int(at-r.base) &^ (lineSize - 1)
		c.flushes[what], c.pending = true, append(c.pending, line)
		delete(c.dirty, line)
	case sfence, locked:
		if what == sfence {
			c.sfences++
		}
		if c.pending != nil {
			c.barriers, c.pending = append(c.barriers, barrier{c.pending, what}), nil
		}
	case sysCall:
		c.syscalls = append(c.syscalls, regs.Rax)
		if regs.Rax == unix.SYS_MSYNC && regs.Rdx == unix.MS_SYNC {
			for line := range c.dirty {
				if r.base+uint64(line)-regs.Rdi < regs.Rsi {
					delete(c.dirty, line)
				}
			}
		}
	case other:
	}
}

func (r *tracer) noteStores(c *call) {
	if bytes.Equal(r.pool, r.before) {
		return
	}
	for line := 0; line < len(r.pool); line += lineSize {
		if !bytes.Equal(r.pool[line:][:lineSize], r.before[line:][:lineSize]) {
			c.changed[line], c.dirty[line] = true, true
		}
	}
	copy(r.before, r.pool)
}

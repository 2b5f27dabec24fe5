//go:build amd64 && !race

package instructions

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// scene is some calls on a new pool, with another process's stores among them.
type scene struct {
	options locks.Options
	env     []string
	calls   string // a script
	warmUp  string // played first, untraced; by default the same
	// intoGo follows the C library into its Go part.
	intoGo bool
	// coarse looks only at each system call, which is far quicker than at each instruction.
	coarse bool
	// skim does so for that many calls at first.
	skim int
	// meddle runs before each of the child's steps, given the events so far.
	meddle func(events []string, pool words)
}

// words is a pool, by byte offset.
type words struct {
	t *testing.T
	f *os.File
}

func (w words) get(offset int) uint64 {
	var b [8]byte
	_, err := w.f.ReadAt(b[:], int64(offset))
	require.NoError(w.t, err)
	return binary.LittleEndian.Uint64(b[:])
}

func (w words) set(offset int, value uint64) {
	_, err := w.f.WriteAt(binary.LittleEndian.AppendUint64(nil, value), int64(offset))
	require.NoError(w.t, err)
}

// The events that are not about a place in the pool.
const (
	returned = "return"
	refused  = "return an error"
	entersGo = "enter Go"
)

const dataSize = 4096

// inGo returns what the Go twin does.
func (s scene) inGo(t *testing.T) []string { return s.playAll(t, self(t)) }

func self(t *testing.T) string {
	path, err := os.Executable()
	require.NoError(t, err)
	return path
}

func (s scene) playAll(t *testing.T, program string) []string { return s.play(t, program, math.MaxInt) }

// play returns what a program did to the pool, in order. It stops after limit events,
// and unless intoGo is set, when the front enters Go.
func (s scene) play(t *testing.T, program string, limit int) (events []string) {
	path, calls, isGo := filepath.Join(t.TempDir(), poolName), len(splitCalls(s.calls)), program == self(t)
	if !s.options.EmulatePmem {
		path = pathOnDisk(t)
	}
	s.options.Slots, s.options.DataSize = 2, dataSize
	pool, err := locks.Open(path, s.options)
	require.NoError(t, err)
	require.NoError(t, pool.Close())
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	defer func() { require.NoError(t, errors.Join(f.Close(), os.Remove(path))) }()

	defer tracingThread(t)()
	pid, err := syscall.ForkExec(program, []string{program, path, cmp.Or(s.warmUp, s.calls), s.calls}, &syscall.ProcAttr{
		Env:   append(s.env, twinVariable+"=1", "GOGC=off", "GODEBUG=asyncpreemptoff=1", "LD_BIND_NOW=1"),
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

	const patience = 1_000_000
	for steps, returns, meddled := 0, 0, -1; returns < calls && len(events) < limit; steps++ {
		require.Less(t, steps, patience, "nothing follows %q", events)
		if s.meddle != nil && meddled < len(events) {
			s.meddle(events, words{t, f})
			meddled = len(events)
			copy(r.before, r.pool)
		}
		advance := r.step
		if s.coarse || returns < s.skim {
			advance = r.leap
		}
		for _, event := range advance() {
			if event == entersGo && isGo {
				continue
			}
			if events = append(events, event); event == entersGo && !s.intoGo {
				return events
			}
			if event == returned || event == refused {
				returns++
			}
		}
	}
	return events
}

// step runs one instruction. A store is seen only if it changes a word.
func (r *tracer) step() []string {
	var regs unix.PtraceRegs
	var code [24]byte
	require.NoError(r.t, unix.PtraceGetRegs(r.pid, &regs))
	_, err := unix.PtracePeekText(r.pid, uintptr(regs.Rip), code[:])
	require.NoError(r.t, errors.Join(err, unix.PtraceSingleStep(r.pid)))
	if r.stop() != unix.SIGTRAP {
		return nil // a signal came first, and is dropped
	}
	what, at := decode(code[:], &regs)
	switch what {
	case clwb, clflushopt, clflush:
		return []string{fmt.Sprint(what, " ", (at-r.base)&^(lineSize-1))}
	case sfence:
		return []string{string(what)}
	case sysCall:
		return r.systemCall(&regs)
	case locked, other:
	}
	return r.stores(what)
}

// leap runs up to the next system call.
func (r *tracer) leap() []string {
	var regs unix.PtraceRegs
	require.NoError(r.t, unix.PtraceSyscall(r.pid, 0))
	stop := r.stop()
	require.NoError(r.t, unix.PtraceGetRegs(r.pid, &regs))
	if stop != unix.SIGTRAP || int64(regs.Rax) != -int64(unix.ENOSYS) { // a signal, or the call's end
		return nil
	}
	regs.Rax = regs.Orig_rax
	return append(r.stores(other), r.systemCall(&regs)...)
}

func (r *tracer) stores(what kind) (events []string) {
	if bytes.Equal(r.pool, r.before) {
		return nil
	}
	for at := 0; at < len(r.pool); at += 8 {
		if now := binary.LittleEndian.Uint64(r.pool[at:]); now != binary.LittleEndian.Uint64(r.before[at:]) {
			if at == markAt {
				now &= math.MaxUint32 // the rest is the participant's tag, which is random
			}
			events = append(events, fmt.Sprintf("%sstore %d = %#x", map[kind]string{locked: "locked "}[what], at, now))
		}
	}
	copy(r.before, r.pool)
	return events
}

func (r *tracer) systemCall(regs *unix.PtraceRegs) []string {
	offset := regs.Rdi - r.base
	switch inPool := offset < uint64(len(r.pool)); {
	case regs.Rax == marker && uint32(regs.Rdi) != 0:
		return []string{refused}
	case regs.Rax == marker:
		return []string{returned}
	case regs.Rax == unix.SYS_RT_SIGPROCMASK && regs.Rdi == unix.SIG_SETMASK:
		return []string{entersGo}
	case regs.Rax == unix.SYS_FUTEX && inPool:
		return []string{fmt.Sprintf("futex %d, op %d, value %d", offset, uint32(regs.Rsi), uint32(regs.Rdx))}
	}
	return nil
}

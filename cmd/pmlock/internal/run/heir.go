package run

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// A killed shell leaves its foreground step running, and the next job must not overlap
// that. The step has a copy of the liveness descriptor, so the run simply exits
// without closing, and the holder is alive until the last copy has gone.
//
// A reader then holds nothing, and an anonymous holder is taken over.
// A name would keep the mutex, which it does
// only if pmlock itself was killed. So the run leaves an heir: a process that waits
// for the step's end, comes back under the name, and abandons the section.

// dyingTime is for steps that got the same signal as the command.
const dyingTime = 50 * time.Millisecond

// tether is the near end of a pipe whose far end goes wherever the liveness
// descriptor does. It has no File under --close.
type tether struct{ *os.File }

// taut reports whether any process still has the far end.
func (t tether) taut() bool {
	if t.File == nil {
		return false
	}
	for {
		// A hang-up needs no asking for.
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(t.Fd())}}, int(dyingTime.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			return n <= 0
		}
	}
}

func awaitHangUp(r io.Reader) { _, _ = io.Copy(io.Discard, r) } // an error ends the wait as well

// bequeath leaves the mutex to the processes on the tether, and reports whether it
// did. If no heir can be started it waits for them itself.
func (s *section) bequeath(t tether) bool {
	if s.Name == "" || s.Shared {
		return true
	}
	heir := exec.Command("/proc/self/exe")
	heir.Args = slices.Concat(os.Args[:1], s.Heir, []string{s.Path, s.Name, strconv.Itoa(s.Mutex), strconv.FormatUint(s.grant.Sequence, 10)})
	heir.Stdin, heir.SysProcAttr = t.File, &syscall.SysProcAttr{Setsid: true}
	// Before Linux 5.11 it keeps our caller's descriptors open, as the step does.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	if heir.Start() == nil {
		return true
	}
	awaitHangUp(t)
	return false
}

// Inherit is the heir. Its standard input is the tether.
func Inherit(args []string) error {
	misused := fmt.Errorf("%w: only pmlock run starts this", locks.ErrInvalid)
	if len(args) != 4 {
		return misused
	}
	index, indexErr := strconv.Atoi(args[2])
	sequence, sequenceErr := strconv.ParseUint(args[3], 10, 64)
	if indexErr != nil || sequenceErr != nil {
		return misused
	}
	awaitHangUp(os.Stdin)

	ctx := context.Background()
	s := &section{Request: Request{Path: args[0], Name: args[1], Mutex: index, Options: locks.Options{MustExist: true}}}
	err := s.open(ctx)
	if err == nil {
		err = s.attach(ctx)
	}
	// The name may have come back by itself, or been taken over.
	if err == nil && s.reentry && s.latestSequence() == sequence {
		err = s.lock(ctx)
	}
	return errors.Join(err, s.leave(failed)) // which keeps the section interrupted
}

func (s *section) latestSequence() uint64 {
	status, err := s.pool.Status()
	if err != nil {
		return 0
	}
	return status.Mutexes[s.Mutex].Sequence
}

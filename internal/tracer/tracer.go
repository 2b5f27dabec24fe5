// Package tracer is the part of a crash test that runs inside the program under test. It
// reports barriers and sections to package crashtest, and waits for each to be recorded.
//
// A pool is traced only if it lies in memory and has a [Label] after its end. So a pool
// that anything could make durable is never traced, whatever the environment says.
package tracer

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/streams"
)

// Tracer reports on one mapping.
type Tracer struct {
	mapping []byte
	reports bool

	mu      sync.Mutex
	socket  socket
	answers *bufio.Reader // nil once the socket is of no more use
}

// Start makes a labelled mapping known to its crash test.
func Start(mapping []byte, l Label) (*Tracer, error) {
	TallyOf(mapping).opened.Add(1)
	if l.Socket == 0 {
		return &Tracer{mapping: mapping}, nil
	}
	release := streams.Reserve()
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	release()
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	for err = unix.EINTR; err == unix.EINTR; {
		err = unix.Connect(fd, &unix.SockaddrUnix{Name: Address(l.Socket)})
	}
	if err != nil {
		_ = unix.Close(fd) // nothing was sent
		return nil, fmt.Errorf("it is the copy of a crash test that cannot be reached (%s); "+
			"open it while the test runs, in the test's network namespace", err.Error())
	}
	t := &Tracer{mapping: mapping, reports: true, socket: socket(fd), answers: bufio.NewReaderSize(socket(fd), 256)}
	t.exchange(Event{Head: Head{Kind: Opened, Sequence: uint64(addressOf(mapping))}})
	return t, nil
}

// Stop must come before the mapping goes.
func (t *Tracer) Stop() {
	if !t.reports {
		TallyOf(t.mapping).leave(t.mapping)
		return
	}
	t.exchange(Event{Head: Head{Kind: Closing}})
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.answers != nil { // otherwise the program may have closed it, and have used the number again
		t.answers = nil
		_ = unix.Close(int(t.socket)) // all that was sent has been answered
	}
}

// Barrier reports that ranges are about to be made durable; see mem.NewTraced.
func (t *Tracer) Barrier(ranges []mem.Range, byProgram bool) {
	if byProgram {
		t.Report(Head{Kind: Persist}, ranges)
	} else {
		t.Report(Head{Kind: Flushing}, ranges)
	}
}

// Report sends an event, with the call that the program is in.
func (t *Tracer) Report(h Head, ranges []mem.Range) {
	if t.reports {
		t.exchange(Event{Head: h, Ranges: ranges, Site: here(h.Kind)})
	}
}

// exchange has no error for the program. It is the test that fails, if it still runs.
func (t *Tracer) exchange(e Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.answers == nil {
		return
	}
	var unmap []mem.Range
	err := t.socket.send(e.encode())
	if err == nil {
		unmap, err = readRanges(t.answers)
	}
	if err != nil {
		t.answers = nil
		TallyOf(t.mapping).Lost.Store(true)
		return
	}
	for _, r := range unmap {
		_ = unix.Madvise(t.mapping[r.Offset:][:r.Size], unix.MADV_DONTNEED) // a page that stays only costs time
	}
}

// socket blocks its thread, as a barrier does. It needs neither Go's poller nor SIGPIPE.
type socket int

func (s socket) send(b []byte) error {
	for len(b) > 0 {
		n, err := unix.SendmsgN(int(s), b, nil, nil, unix.MSG_NOSIGNAL)
		if err != nil && err != unix.EINTR {
			return err
		}
		b = b[n:]
	}
	return nil
}

func (s socket) Read(b []byte) (int, error) {
	for {
		switch n, err := unix.Read(int(s), b); {
		case err == unix.EINTR:
		case err != nil:
			return 0, err
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
}

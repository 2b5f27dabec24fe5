package crashtest

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
)

// server hears everybody who has a copy open for writing, and hands their events to a
// handler one at a time.
type server struct {
	copy     *poolCopy
	listener *net.UnixListener
	// handle is given the pages that anybody may have changed since its last call. A
	// process that has ended is Closing.
	handle func(c *client, e tracer.Event, touched ranges)

	mu      sync.Mutex
	clients []*client
	opens   int
	stopped bool
}

// client is one mapping of the copy.
type client struct {
	conn    *net.UnixConn
	process string
	pages   *tracer.PageTable
	// unmapping is pages that it has been told to unmap. Until its next event it may
	// store to one and then unmap it, so they count as touched.
	unmapping ranges
}

func serve(c *poolCopy, handle func(*client, tracer.Event, ranges)) (_ *server, err error) {
	s := &server{copy: c, handle: handle}
	c.label.Socket = rand.Uint64() | 1
	c.relabel()
	if s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: tracer.Address(c.label.Socket)}); err != nil {
		return nil, err
	}
	go func() {
		defer s.listener.Close() //nolint:errcheck // those who find it closed say so
		for {
			conn, err := s.listener.AcceptUnix()
			if err != nil {
				return
			}
			go s.hear(conn)
		}
	}()
	return s, nil
}

func (s *server) hear(conn *net.UnixConn) {
	defer conn.Close() //nolint:errcheck // nothing is left to send
	peer, ok := peerOf(conn)
	if !ok {
		return
	}
	c, events := &client{conn: conn}, bufio.NewReaderSize(conn, 1024)
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.lose(c)
	}()
	for {
		e, err := tracer.ReadEvent(events)
		if err != nil {
			return
		}
		unmap, ok := s.take(c, peer, e)
		if !ok {
			return
		}
		if _, err := conn.Write(tracer.AppendRanges(nil, unmap)); err != nil {
			return
		}
	}
}

// peerOf returns the PID at the other end, unless that is another user's.
func peerOf(conn *net.UnixConn) (pid int, ok bool) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, false
	}
	_ = raw.Control(func(fd uintptr) { // an error leaves ok false
		if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			pid, ok = int(peer.Pid), int(peer.Uid) == os.Geteuid() || peer.Uid == 0
		}
	})
	return pid, ok
}

// take handles an event, and returns the answer.
func (s *server) take(c *client, pid int, e tracer.Event) (unmap ranges, ok bool) {
	size := len(s.copy.pool)
	outside := func(r mem.Range) bool { return r.Offset < 0 || r.Size < 0 || r.Size > size-r.Offset }
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.stopped || slices.ContainsFunc(e.Ranges, outside):
		return nil, false
	case e.Kind == tracer.Opened:
		c.pages, s.clients = tracer.OpenPageTable(strconv.Itoa(pid), int(e.Sequence), size), append(s.clients, c)
		s.opens++
		name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)) // the PID will do without it
		c.process = fmt.Sprintf("process %d (%s)", pid, strings.TrimSpace(string(name)))
	}
	touched, own := s.touched(c)
	if !slices.Contains(s.clients, c) {
		return nil, false
	}
	s.handle(c, e, touched)
	if c.unmapping = nil; e.Kind == tracer.Closing {
		s.remove(c)
	} else if c.pages.Exact() && total(own) > leftMapped {
		c.unmapping = own
	}
	return c.unmapping, true
}

// leftMapped is how many bytes are cheaper to compare at every event than to fault in again.
const leftMapped = 512 << 10

func total(all ranges) (size int) {
	for _, r := range all {
		size += r.Size
	}
	return size
}

// touched returns everybody's pages, and those of one client.
func (s *server) touched(asker *client) (all, own ranges) {
	for _, c := range slices.Clone(s.clients) {
		pages, alive := c.pages.Touched()
		if !alive { // which its socket may not show yet, or ever, if it has forked
			s.lose(c)
			continue
		}
		if all = slices.Concat(all, ranges(pages), c.unmapping); c == asker {
			own = pages
		}
	}
	return all, own
}

// lose is for a client that has gone without a word, and its page table with it.
func (s *server) lose(c *client) {
	if slices.Contains(s.clients, c) {
		s.handle(c, tracer.Event{Head: tracer.Head{Kind: tracer.Closing}}, ranges{{Size: len(s.copy.pool)}})
		s.remove(c)
	}
}

func (s *server) remove(c *client) {
	s.clients = slices.DeleteFunc(s.clients, func(other *client) bool { return other == c })
	c.pages.Close()
}

// stop ends the events. Those who still have the copy open go on unheard.
func (s *server) stop() error {
	s.mu.Lock()
	s.stopped = true
	for _, c := range slices.Clone(s.clients) {
		s.remove(c)
		_ = c.conn.CloseRead() // hear closes it
	}
	s.mu.Unlock()
	if err := s.listener.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

package locks

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/ofd"
)

type participantHidden = host.Hidden[host.Participant]

// hostParticipant implements host.Participant.
type hostParticipant struct{ me *Participant }

func (h hostParticipant) Liveness(floor int) (copies []int, err error) {
	me := h.me
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	if me.life.Err() != nil {
		return nil, errParticipantClosed
	}
	for _, original := range append([]ofd.File{me.fd}, me.pool.file.Claims()...) {
		fd, err := unix.FcntlInt(uintptr(original), unix.F_DUPFD_CLOEXEC, floor)
		if err != nil {
			return copies, os.NewSyscallError("fcntl", err)
		}
		copies = append(copies, fd)
	}
	return copies, nil
}

func (h hostParticipant) Holds(mutex int, since time.Time, command int) {
	me, p := h.me, h.me.pool
	_ = p.use(func() { // only a hint is lost
		me.mutexesMu.Lock()
		defer me.mutexesMu.Unlock()
		if me.life.Err() == nil && p.checkIndex(mutex) == nil {
			p.occupant(me.slot).Holds(p.mem, mutex, since, command)
		}
	})
}

// hostPool implements host.Pool.
type hostPool struct{ pool *Pool }

func (h hostPool) Arrive(name string, waits bool) (host.Arrival[*Participant], error) {
	a, err := h.pool.arrive(name, waits)
	if err != nil {
		return nil, err
	}
	return hostArrival{a}, nil
}

// hostArrival implements host.Arrival.
type hostArrival struct{ *arrival }

func (h hostArrival) Step() (_ *Participant, out host.Sleep, err error) {
	err = h.me.pool.use(func() {
		defer func() {
			if out.Word == nil {
				h.leaveLines()
			}
		}()
		if sleep, attached := h.step(); !attached {
			out.Word, out.Expect = sleep.EventCount.Futex()
			out.For = sleep.For
		}
	})
	if out.Word != nil {
		return nil, out, nil
	}
	me, err := h.end(err)
	return me, out, err
}

func (h hostArrival) GiveUp(ended context.Context) (*Participant, error) {
	return h.end(h.me.pool.use(func() {
		defer h.leaveLines()
		h.lastTry(ended)
	}))
}

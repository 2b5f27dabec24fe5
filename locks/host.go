package locks

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/host"
)

type participantHatch = host.Hatch[host.Participant]

// hostParticipant implements host.Participant.
type hostParticipant struct{ me *Participant }

func (h hostParticipant) Liveness() (*os.File, error) {
	me := h.me
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	if me.life.Err() != nil {
		return nil, errParticipantClosed
	}
	fd, err := unix.FcntlInt(uintptr(me.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return os.NewFile(uintptr(fd), me.pool.path), nil
}

package locks

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// Attach joins the pool under a name, which is UTF-8 text of at most
// MaxNameLength bytes. A process that comes back under the same name gets back the
// mutexes that it died holding. The name "" is anonymous: it cannot come back, so
// others take over from it as soon as it dies.
func (p *Pool) Attach(name string) (*Participant, error) {
	if len(name) > MaxNameLength {
		return nil, about(p.path, fmt.Errorf("%w: a name of %d bytes; use at most %d", ErrInvalid, len(name), MaxNameLength))
	}
	if !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, about(p.path, fmt.Errorf("%w: the name %q; use UTF-8 text with no NUL", ErrInvalid, name))
	}
	var me *Participant
	err := p.use(func() {
		fd, err := p.file.Reopen()
		must(err)
		me = newParticipant(p, fd)
		must(poolfile.Acquire(p.life, fd, poolfile.Gate))
		var returning bool
		me.slot, returning = p.state.Seat(p.mem, name, seats{me, p.pinned(name)})
		must(fd.Unlock(poolfile.Gate))
		me.inherit(returning)
	})
	if err != nil && me != nil {
		_, closeErr := me.close(errParticipantClosed)
		return nil, errors.Join(err, closeErr)
	}
	return me, err
}

// pinned returns the slots that holder records keep for names other than this one.
func (p *Pool) pinned(name string) map[mem.ID]bool {
	slots := map[mem.ID]bool{}
	for index := range p.file.Header.Mutexes {
		if record, other := p.state.Mutex(index).Named(p.mem); other != "" && other != name {
			slots[record.Slot()] = true
		}
	}
	return slots
}

// seats claims slots for a participant that is attaching.
type seats struct {
	me     *Participant
	pinned map[mem.ID]bool // even to try one would make a dead holder look alive
}

func (s seats) Take(i mem.ID) bool {
	if s.pinned[i] || !sure(s.me.fd.TryLock(poolfile.Seat(i))) {
		return false
	}
	must(poolfile.Acquire(s.me.life, s.me.fd, poolfile.Whole(i)))
	return true
}

func (s seats) Leave(i mem.ID) {
	must(s.me.fd.Unlock(poolfile.Whole(i)))
	must(s.me.fd.Unlock(poolfile.Seat(i)))
}

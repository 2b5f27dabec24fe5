package locks

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/slots/waitlist"
)

// Attach joins the pool under a name, which is UTF-8 text of at most
// MaxNameLength bytes. A process that comes back under the same name gets back the
// mutexes that it died holding. The name "" is anonymous: it cannot come back, so
// others take over from it as soon as it dies.
//
// It returns ErrNameInUse or ErrNoSlots at once, and pays no heed to those who wait
// in [Pool.AttachContext].
func (p *Pool) Attach(name string) (*Participant, error) {
	return p.attach(context.Background(), name, false)
}

// AttachContext is Attach that waits for the name, and for a slot. Waiters are
// served in order of arrival; one that is paused is passed until it resumes.
//
// If ctx has ended, or ends first, it tries once more. The error then wraps both
// the context's and the one that Attach would return. If nobody is attached and
// every slot is kept for another name, it returns ErrNoSlots without waiting.
func (p *Pool) AttachContext(ctx context.Context, name string) (*Participant, error) {
	if ctx == nil {
		return nil, errNilContext
	}
	return p.attach(ctx, name, true)
}

func (p *Pool) attach(ctx context.Context, name string, waits bool) (*Participant, error) {
	a, err := p.arrive(name, waits)
	if err != nil {
		return nil, err
	}
	return a.end(p.use(func() {
		defer a.leaveLines()
		for ctx.Err() == nil {
			sleep, attached := a.step()
			if attached {
				return
			}
			p.sleepOn(ctx, sleep)
		}
		a.lastTry(ctx)
	}))
}

func checkName(name string) error {
	if len(name) > MaxNameLength {
		return fmt.Errorf("%w: a name of %d bytes; use at most %d", ErrInvalid, len(name), MaxNameLength)
	}
	if !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return fmt.Errorf("%w: the name %q; use UTF-8 text with no NUL", ErrInvalid, name)
	}
	return nil
}

// sleepOn sleeps, until ctx ends at the latest. It raises an error if the pool closes.
func (p *Pool) sleepOn(ctx context.Context, sleep waitlist.Sleep) {
	// If the page has vanished, the sleeper finds that too.
	wake := func() { _ = fault.Try(sleep.EventCount.Advance) }
	defer whenDone(ctx, wake)()
	defer whenDone(p.life, wake)()
	sleep.EventCount.Sleep(sleep.For)
	must(context.Cause(p.life))
}

func (p *Pool) waitlist() waitlist.List { return waitlist.List{Mem: p.mem, FD: p.file.FD} }

// arrival is an Attach under way. Its steps never sleep, and between them it never
// has the gate.
type arrival struct {
	seats
	waits    bool // for the name and for a slot
	place    *waitlist.Place
	due      bool
	patience poolfile.Patience
}

func (p *Pool) arrive(name string, waits bool) (a *arrival, err error) {
	if err := checkName(name); err != nil {
		return nil, about(p.path, err)
	}
	err = p.use(func() {
		fd, err := p.file.Reopen()
		must(err)
		a = &arrival{seats: seats{me: newParticipant(p, fd), name: name}, waits: waits}
		a.place = p.waitlist().Join(fd, name, p.file.Header.Slots)
	})
	return a, err
}

// step attaches, or says how to sleep before the next step.
func (a *arrival) step() (sleep waitlist.Sleep, attached bool) {
	for {
		if a.waits && !a.due {
			if sleep, a.due = a.place.Look(time.Now(), outlook{a.me.pool, a.name}); !a.due {
				return sleep, false
			}
		}
		switch err := a.try(); {
		case err == nil:
			return sleep, true
		case errors.Is(err, poolfile.ErrStuck) && (!a.waits || !a.passedHelper):
			pause, err := a.patience.Refused(time.Now())
			must(err)
			return a.place.Pause(pause), false
		case !a.waits || errors.Is(err, ErrNoSlots) && outlook{a.me.pool, a.name}.hopeless():
			fault.Raise(err)
		}
		a.due, a.patience = false, poolfile.Patience{}
		a.place.Refused()
	}
}

// lastTry attaches out of turn, or raises why it cannot.
func (a *arrival) lastTry(ctx context.Context) {
	switch err := a.try(); {
	case errors.Is(err, poolfile.ErrStuck):
		fault.Raise(poolfile.Impatient(ctx))
	case err != nil:
		fault.Raise(fmt.Errorf("%w: %w", poolfile.Ended(ctx), err))
	}
}

// leaveLines cannot fail: if the attach has, closing drops the bytes.
func (a *arrival) leaveLines() { _ = fault.Try(a.place.Leave) }

// end returns the participant, or closes it if there was an error.
func (a *arrival) end(err error) (*Participant, error) {
	if err != nil {
		_, closeErr := a.me.close(errParticipantClosed)
		return nil, errors.Join(err, closeErr)
	}
	return a.me, nil
}

// depart ends the participant's life, and tells those who wait for its name or slot.
func (me *Participant) depart() error {
	p, name := me.pool, ""
	if me.slot == 0 {
		return me.fd.Close()
	}
	me.traceDetaching()
	// If the pool has vanished under these hints, the waiters find that out themselves.
	_ = fault.Try(func() {
		name, _ = p.state.Roster.Name(p.mem, me.slot)
		p.occupant(me.slot).Clear(p.mem)
	})
	err := me.fd.Close()
	_ = fault.Try(func() { p.waitlist().Freed(name) })
	return err
}

package locks

import (
	"fmt"
	"strings"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/slots/occupant"
)

func (p *Pool) occupant(i mem.ID) occupant.Slot { return occupant.Slot{State: p.state, ID: i} }

// identify adds what the hints say of a live participant's process.
func (p *Pool) identify(s ParticipantStatus) ParticipantStatus {
	if i := mem.ID(s.Slot + 1); s.Alive && sure(p.file.FD.Taken(poolfile.Hinting(i))) {
		process := p.occupant(i).Process(p.mem)
		s.PID, s.PIDNamespace, s.AttachedAt = process.PID, process.Namespace, process.Attached
	}
	return s
}

// identifyHolder adds what they say of an identified participant's hold on a mutex.
func (p *Pool) identifyHolder(s ParticipantStatus, index int) ParticipantStatus {
	if s.PID != 0 {
		s.HeldSince, s.CommandPID = p.occupant(mem.ID(s.Slot+1)).Holding(p.mem, index)
	}
	return s
}

// describeName is for the end of an error about a name that is in use.
func (p *Pool) describeName(name string) string {
	i := p.slotOf(name)
	return aside(p.identify(ParticipantStatus{Slot: int(i) - 1, Alive: i != 0}))
}

// aside returns the process in brackets, to follow other text, or "" if it is unknown.
func aside(s ParticipantStatus) string {
	if s.PID == 0 {
		return ""
	}
	return " (" + s.Process() + ")"
}

// Process describes the participant's process for people, or is "" if it is unknown.
// The wording may change.
func (s ParticipantStatus) Process() string {
	if s.PID == 0 {
		return ""
	}
	var text strings.Builder
	fmt.Fprintf(&text, "pid %d", s.PID)
	if s.CommandPID != 0 {
		fmt.Fprintf(&text, " with command pid %d", s.CommandPID)
	}
	if s.PIDNamespace != 0 {
		fmt.Fprintf(&text, " in another PID namespace, %d", s.PIDNamespace)
	}
	const layout = time.DateTime + " MST"
	fmt.Fprintf(&text, ", attached since %s", s.AttachedAt.Local().Format(layout))
	if !s.HeldSince.IsZero() {
		fmt.Fprintf(&text, ", holding since %s", s.HeldSince.Local().Format(layout))
	}
	return text.String()
}

package locks

import (
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// readers returns the live participants that hold a mutex in shared mode.
func (p *Pool) readers(index int) (readers []ParticipantStatus) {
	room := wait.Around(p.state.Mutex(index))
	for i := room.Readers.After(p.mem, 0); i != 0; i = room.Readers.After(p.mem, i) {
		if p.alive(i, index) {
			readers = append(readers, p.reader(i))
		}
	}
	return readers
}

func (p *Pool) reader(i mem.ID) ParticipantStatus {
	name, _ := p.state.Roster.Name(p.mem, i)
	return p.identify(ParticipantStatus{Slot: int(i - 1), Name: name, Alive: true})
}

// describeReaders is describeHolder for a mutex that has no writer.
func (p *Pool) describeReaders(index int) string {
	const most = 4
	var names []string
	room, more := wait.Around(p.state.Mutex(index)), 0
	for i := room.Readers.After(p.mem, 0); i != 0; i = room.Readers.After(p.mem, i) {
		if len(names) == most {
			more++ // to ask the kernel about each would take milliseconds
		} else if p.alive(i, index) {
			reader := p.reader(i)
			names = append(names, describeOccupant(reader.Name, reader.Slot)+aside(reader))
		}
	}
	if len(names) == 0 {
		return "it has no holder at present"
	}
	if more > 0 {
		names = append(names, fmt.Sprintf("and up to %d more", more))
	}
	return "it is held in shared mode by " + strings.Join(names, ", ")
}

func describeOccupant(name string, slot int) string {
	if name == "" {
		return fmt.Sprintf("an anonymous participant in slot %d", slot)
	}
	return fmt.Sprintf("%q", name)
}

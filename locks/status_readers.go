package locks

import (
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/locks/internal/wait"
)

// readers returns the live participants that hold a mutex in shared mode.
func (p *Pool) readers(index int) (readers []ParticipantStatus) {
	room := wait.Around(p.state.Mutex(index))
	if !room.Readers.Possible(p.mem) {
		return nil
	}
	for i := room.Readers.After(p.mem, 0); i != 0; i = room.Readers.After(p.mem, i) {
		if p.alive(i, index) {
			name, _ := p.state.Roster.Name(p.mem, i)
			readers = append(readers, p.identify(ParticipantStatus{Slot: int(i - 1), Name: name, Alive: true}))
		}
	}
	return readers
}

// describeReaders is describeHolder for a mutex that has no writer.
func (p *Pool) describeReaders(index int) string {
	const most = 4
	readers := p.readers(index)
	if len(readers) == 0 {
		return "it has no holder at present"
	}
	var names []string
	for _, reader := range readers[:min(len(readers), most)] {
		names = append(names, describeOccupant(reader.Name, reader.Slot)+aside(reader))
	}
	if more := len(readers) - most; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return "it is held in shared mode by " + strings.Join(names, ", ")
}

func describeOccupant(name string, slot int) string {
	if name == "" {
		return fmt.Sprintf("an anonymous participant in slot %d", slot)
	}
	return fmt.Sprintf("%q", name)
}

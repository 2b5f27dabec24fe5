package locks

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/pmdk"
)

// Status describes a pool. It is read without locks, so on a busy pool its parts
// are from slightly different moments. Later releases may add fields.
type Status struct {
	FormatVersion int         `json:"format_version"`
	Size          int         `json:"size"` // bytes
	Slots         int         `json:"slots"`
	DataSize      int         `json:"data_size"`    // bytes
	JournalSize   int         `json:"journal_size"` // bytes, of each mutex
	Levels        int         `json:"levels"`       // of each mutex, above its core
	Medium        Medium      `json:"medium"`
	EmulatePmem   bool        `json:"emulate_pmem"`
	Persistence   Persistence `json:"persistence"` // never Auto
	// SurvivesPowerLoss says whether a holder keeps its lock through power loss,
	// given the medium and the settings. Every pool survives process crashes.
	SurvivesPowerLoss bool `json:"survives_power_loss"`
	// Attached is the live participants. Their Path and Level are not set.
	Attached []ParticipantStatus `json:"attached"`
	Mutexes  []MutexStatus       `json:"mutexes"`
	// Attaching is those who wait in AttachContext, in the order of their names.
	Attaching []AttachingStatus `json:"attaching"`
}

// AttachingStatus counts those who wait to attach under one name.
type AttachingStatus struct {
	// Name is "" for all who are anonymous, or whose name has no slot yet.
	Name  string `json:"name"`
	Count int    `json:"count"`
}

// MutexStatus describes one mutex.
type MutexStatus struct {
	Index  int                `json:"index"`
	Holder *ParticipantStatus `json:"holder"` // nil if there is none
	// Interrupted says that the next grant will be: the holder is dead, or the
	// section was abandoned or taken over. Previous is then whose section it was.
	Interrupted bool   `json:"interrupted"`
	Previous    string `json:"previous"`
	Sequence    uint64 `json:"sequence"` // of the latest grant
	// Waiters is those who wait for it, by slot and not in order of arrival. One that
	// has died is listed until it has been passed.
	Waiters []ParticipantStatus `json:"waiters"`
	// Readers is the live participants that hold it in shared mode, by slot.
	Readers []ParticipantStatus `json:"readers,omitempty"`
	// DeepestLevel is the highest Level of any request since the queues were built.
	DeepestLevel int `json:"deepest_level"`

	// The rest count from the pool's creation. They are not flushed, so power loss may set them back.

	// Interruptions counts the sections that ended unfinished: each Abandon, each takeover
	// and each return of a dead holder.
	Interruptions uint64 `json:"interruptions"`
	// Takeovers counts the times that the mutex was taken from a dead holder, by Release too.
	Takeovers uint64 `json:"takeovers"`
	// Waits counts the calls that slept for the mutex, and WaitSeconds adds up their
	// times. A call counts once it has been granted or given up.
	Waits       uint64  `json:"waits"`
	WaitSeconds float64 `json:"wait_seconds"`
}

// ParticipantStatus describes a participant, and its request on one mutex.
type ParticipantStatus struct {
	Slot  int    `json:"slot"` // from 0
	Name  string `json:"name"` // "" is anonymous
	Alive bool   `json:"alive"`
	Path  Path   `json:"path,omitempty"`
	// Level counts from 1. Only failures lead deeper; Status.Levels+1 is the core.
	Level int `json:"level,omitempty"`
	// DeadSince is set only for a dead holder that has a name: when anybody who wanted the
	// mutex first saw it dead. It is zero until then, since Status writes nothing.
	DeadSince time.Time `json:"dead_since,omitzero"`

	// The rest are hints for finding the process. They are zero for the dead.

	// PID is the process that attached, as it knows itself.
	PID int `json:"pid,omitempty"`
	// PIDNamespace is 0 if PID and CommandPID are from the caller's namespace. Otherwise
	// it is the inode number of theirs, as lsns shows it.
	PIDNamespace uint64    `json:"pid_namespace,omitempty"`
	AttachedAt   time.Time `json:"attached_at,omitzero"`
	// HeldSince and CommandPID are set only for a holder that is a pmlock run.
	HeldSince  time.Time `json:"held_since,omitzero"`
	CommandPID int       `json:"command_pid,omitempty"`
}

// Medium is the storage under a pool.
type Medium string

// The media.
const (
	MediumFile      Medium = "file"   // an ordinary file
	MediumMemory    Medium = "memory" // tmpfs or the like
	MediumFSDAX     Medium = "fsdax"  // a file on persistent memory
	MediumDeviceDAX Medium = "devdax" // a persistent memory device
)

var media = map[pmdk.Medium]Medium{
	pmdk.File: MediumFile, pmdk.Memory: MediumMemory, pmdk.FSDAX: MediumFSDAX, pmdk.DeviceDAX: MediumDeviceDAX,
}

// Path is the way that a request takes through the lock.
type Path string

// The paths.
const (
	PathFast Path = "fast" // level 1
	PathSlow Path = "slow" // a deeper level
	PathCore Path = "core" // past the last level
)

// Status returns the pool's holders and waiters. It never blocks or writes.
func (p *Pool) Status() (status Status, err error) {
	if err := p.use(func() { status = p.status() }); err != nil {
		return Status{}, err
	}
	return status, nil
}

func (p *Pool) status() Status {
	h, medium := p.file.Header, p.file.Medium
	s := Status{
		FormatVersion:     h.Version,
		JournalSize:       h.JournalSize,
		Size:              h.Size,
		Slots:             h.Slots,
		DataSize:          h.DataSize,
		Levels:            p.state.Levels(),
		Medium:            media[medium],
		EmulatePmem:       h.Emulated,
		Persistence:       Persistence(h.Persistence),
		SurvivesPowerLoss: p.file.SurvivesPowerLoss(),
		Attached:          []ParticipantStatus{},
		Attaching:         []AttachingStatus{},
	}
	var names []string
	for i := mem.ID(1); i <= p.state.Slots(); i++ {
		attached := sure(p.file.FD.Taken(poolfile.Seat(i)))
		name, _ := p.state.Roster.Name(p.mem, i)
		if names = append(names, name); attached {
			s.Attached = append(s.Attached, p.identify(ParticipantStatus{Slot: int(i - 1), Name: name, Alive: true}))
		}
	}
	counts := p.waitlist().Count(names)
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		s.Attaching = append(s.Attaching, AttachingStatus{Name: name, Count: counts[name]})
	}
	for index := range h.Mutexes {
		s.Mutexes = append(s.Mutexes, p.mutexStatus(index))
	}
	return s
}

func (p *Pool) mutexStatus(index int) MutexStatus {
	if !p.state.Used(p.mem, index) {
		return MutexStatus{Index: index, Waiters: []ParticipantStatus{}, DeepestLevel: 1}
	}
	x := p.state.Mutex(index)
	record, name, alive := p.holder(index, p.alive)
	counts := x.Stats().Counts(p.mem)
	s := MutexStatus{
		Index:        index,
		Interrupted:  record.Abandoned(),
		Sequence:     x.Sequence(p.mem),
		Waiters:      []ParticipantStatus{},
		Readers:      p.readers(index),
		DeepestLevel: x.Queue.Deepest(p.mem),

		Interruptions: counts.Interruptions,
		Takeovers:     counts.Takeovers,
		Waits:         counts.Waits,
		WaitSeconds:   counts.WaitSeconds,
	}
	for i := mem.ID(1); i <= p.state.Slots(); i++ {
		if i == record.Holder() {
			holder := p.identifyHolder(p.requestStatus(i, index), index)
			if holder.Name, holder.Alive = name, alive; !alive {
				holder.DeadSince = x.Stats().DeadSince(p.mem, record.Death(s.Sequence))
			}
			s.Holder, s.Interrupted = &holder, !alive
		} else if p.waits(i, index) {
			s.Waiters = append(s.Waiters, p.requestStatus(i, index))
		}
	}
	if s.Interrupted {
		s.Previous = name
	}
	return s
}

func (p *Pool) requestStatus(i mem.ID, index int) ParticipantStatus {
	name, _ := p.state.Roster.Name(p.mem, i)
	level, path := p.state.Mutex(index).Queue.Depth(p.mem, i), PathSlow
	switch level {
	case 1:
		path = PathFast
	case p.state.Levels() + 1:
		path = PathCore
	}
	return p.identify(ParticipantStatus{Slot: int(i - 1), Name: name, Alive: p.alive(i, index), Path: path, Level: level})
}

// holder reads a holder record, the name in it, and whether its holder is alive.
func (p *Pool) holder(index int, isAlive func(mem.ID, int) bool) (record mutex.Record, name string, alive bool) {
	for x := p.state.Mutex(index); ; {
		sequence := x.Sequence(p.mem)
		if record, name = x.Named(p.mem); record.Holder() == 0 {
			return record, name, false
		}
		// A holder that has unlocked and left since then did not die.
		alive = isAlive(record.Holder(), index)
		if alive || x.Record(p.mem) == record && x.Sequence(p.mem) == sequence {
			return record, name, alive
		}
	}
}

// describeHolder is for the errors of callers who did not get a mutex.
func (p *Pool) describeHolder(index int) string {
	record, name, alive := p.holder(index, p.alive)
	holder := record.Holder()
	if holder == 0 {
		return p.describeReaders(index)
	}
	who := describeOccupant(name, int(holder-1))
	if alive {
		process := p.identifyHolder(p.identify(ParticipantStatus{Slot: int(holder - 1), Alive: true}), index)
		return fmt.Sprintf("it is held by %s, which is alive%s", who, aside(process))
	}
	return fmt.Sprintf("it is held by %s, which is dead: restart that, or run pmlock release", who)
}

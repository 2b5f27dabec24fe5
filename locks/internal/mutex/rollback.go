package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// Undo puts back what i's section protected, releases the lock, and leaves the
// record as that section found it.
func (x *Mutex) Undo(m *mem.Mem, i mem.ID) {
	x.Pin(m, i)
	if entries := x.pending(m); len(entries) != 0 {
		x.rollBack(m, x.Record(m), entries)
	}
	x.leave(m, i, x.Record(m).undone())
}

// RollBack puts back what an unfinished section protected, if that is still to
// do, and returns the record. The section stays unfinished, and its own. The caller
// may drive the recorded holder, or has the pool to itself. If it dies, whoever
// comes next starts again.
func (x *Mutex) RollBack(m *mem.Mem) Record {
	r := x.Record(m)
	if r == clean {
		return r
	}
	return x.rollBack(m, r, x.pending(m))
}

func (x *Mutex) pending(m *mem.Mem) journal.Pending {
	x.checkEpoch(m)
	return x.journal.Pending(m, x.Sequence(m))
}

func (x *Mutex) rollBack(m *mem.Mem, r Record, entries journal.Pending) Record {
	if len(entries) != 0 {
		bits := rolledBack
		if r.Held() {
			bits |= restored
		}
		r = x.mark(m, bits)
		// Without this, power loss could leave the entries void and nobody told.
		// Restore has the fence.
		m.Flush(mem.Record, x.at)
		x.journal.Restore(m, entries)
	}
	x.journal.Void(m)
	return r
}

// One journal may cover data that is under several mutexes. So none of a dead holder's
// mutexes is granted before all of them have been through Recover. Nobody is inside a
// dead holder's section, so that takes only the right to drive its slot, and no lock order.

// Unrecovered reports whether slot i is the holder, and Recover has yet to run if it is dead.
func (x *Mutex) Unrecovered(m *mem.Mem, i mem.ID) bool {
	r := Record(m.Load(x.at + holderWord))
	if r != clean && !x.valid(r) && x.journal.Begun(m, x.Sequence(m)) {
		x.Record(m) // which raises: those entries may be i's
	}
	return r.Holder() == i && r&recovered == 0
}

// Recover rolls back the section of a dead holder, whose slot the caller may drive.
// mutexes returns the pool's others, or nil for an index that it lacks.
func (x *Mutex) Recover(m *mem.Mem, i mem.ID, mutexes func(index int) *Mutex) {
	if !x.Unrecovered(m, i) {
		return
	}
	if index := x.Record(m) & leader >> leaderShift; index != 0 {
		x.follow(m, i, mutexes(int(index-1)))
	}
	x.RollBack(m)
	x.mark(m, recovered)
}

// follow tells a group's member what becomes of the journal that it shares. That mutex is
// not taken over before this one is recovered.
func (x *Mutex) follow(m *mem.Mem, i mem.ID, leader *Mutex) {
	// In this order: a rollback marks the record before it voids the entries.
	if leader != nil && leader.Record(m).Holder() == i && (leader.journal.Begun(m, leader.Sequence(m)) || leader.Record(m)&restored != 0) {
		x.mark(m, rolledBack)
		// Without this, power loss after the leader's takeover could leave nobody told.
		// RollBack has the fence.
		m.Flush(mem.Record, x.at)
	}
}

// Settle makes a commit durable whose holder may have been killed before its barrier.
func (x *Mutex) Settle(m *mem.Mem) {
	if x.Unsettled(m) {
		// Without these, power loss could roll it back over what the next holder of
		// another mutex has committed.
		m.Flush(mem.Record, x.at)
		m.Fence(mem.Record)
	}
}

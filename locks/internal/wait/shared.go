package wait

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// A reader that meets a writer waits as any request does. It goes through the queue
// only if it must, and leaves it again at once. A writer that meets readers holds
// the paper's lock but is not yet the recorded holder, so it waits as a sleeper in
// the queue does: if it dies, is paused or gives up, it is drained.

// Read is the whole of an uncontended call in shared mode. Any goroutine may make it
// at any time. If it returns false, Begin follows.
func (room *Room) Read(m *mem.Mem, i mem.ID) (mutex.Grant, bool) {
	if !room.Readers.TryEnter(m, i) {
		return mutex.Grant{}, false
	}
	return mutex.Grant{Sequence: room.x.Sequence(m)}, true
}

// read is Read for a call that has begun.
func (r *Request) read() (granted bool) {
	if r.call.mode == Shared && !r.dormant && r.Readers.Open(r.m) {
		r.Grant, granted = r.Read(r.m, r.sleeper.me)
	}
	return granted
}

// excludeReaders is for a writer that holds the paper's lock.
func (r *Request) excludeReaders() bool {
	// Nobody reads beside a dead holder, so its re-entry never waits.
	r.draining = r.x.Record(r.m).Holder() != r.sleeper.me && !r.Readers.Drain(r.m, r.policy.Spins*pausesPerPoll)
	return !r.draining
}

// liveReader wipes the marks of the dead until it finds a reader that is alive, and
// reports whether it did. While that one stays, the others make no difference.
func (r *Request) liveReader() bool {
	system := r.sleeper.system
	if !r.Readers.Possible(r.m) {
		return false
	}
	for i := r.Readers.After(r.m, 0); i != 0; i = r.Readers.After(r.m, i) {
		if i == r.sleeper.me || system.Alive(i) {
			return true
		}
		system.Drive(i, func() {
			if !system.Alive(i) { // the slot may have been taken since
				r.Readers.Wipe(r.m, i)
			}
		})
	}
	return false
}

package wait

// A reader that meets a writer waits as any request does. It goes through the queue
// only if it must, and leaves it again at once. A writer that meets readers holds
// the paper's lock but is not yet the recorded holder, so it waits as a sleeper in
// the queue does: if it dies, is paused or gives up, it is drained.

// read lets a reader in past the queue, if there is no writer.
func (r *Request) read() bool {
	if r.call.mode != Shared || r.dormant || !r.Readers.Open(r.m) || !r.Readers.TryEnter(r.m, r.sleeper.me, r.policy.Tag) {
		return false
	}
	r.Grant = r.x.Latest(r.m)
	return true
}

// excludeReaders is for a writer that holds the paper's lock.
func (r *Request) excludeReaders() bool {
	// Nobody reads beside a dead holder, so its re-entry never waits.
	r.draining = r.x.Record(r.m).Holder() != r.sleeper.me && !r.Readers.Drain(r.m, r.policy.Spins*pausesPerPoll)
	if r.draining {
		r.stop.count++
	}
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

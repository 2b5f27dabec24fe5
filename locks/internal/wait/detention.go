package wait

// A StrictFIFO request cannot join the queue while a stranger's request is in its
// slot, or a helper is clearing its last one away. It is then detained, and later ones
// line up behind it in the lobby, so that it does not lose its turn to them.

// behindDetained reports whether an earlier request is waiting to join the queue.
func (r *Request) behindDetained() bool {
	door := r.m.Load(r.lobby.door)
	if door&detaining == 0 {
		return false
	}
	first, _ := r.lobby.oldest(r.m, detained)
	if first == 0 {
		r.m.CAS(r.lobby.door, door, door&^detaining)
	}
	return first != 0 && first != r.sleeper.me
}

// noteDetention follows a change of our place, which was as given.
func (r *Request) noteDetention(was place) {
	if r.sleeper.mine&detained != 0 {
		r.lobby.raise(r.m, detaining)
	} else {
		r.passDetention(was)
	}
}

// passDetention lets the next in line join the queue, if it was waiting for us.
func (r *Request) passDetention(was place) {
	if was&detained != 0 && r.behindDetained() {
		if next, _ := r.lobby.oldest(r.m, detained); next != 0 {
			r.Nudge(r.m, next)
		}
	}
}

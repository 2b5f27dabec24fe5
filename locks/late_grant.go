package locks

import "github.com/pmlock/pmlock/internal/fault"

// Close lets others in. So a call that is granted the mutex once Close has begun must not
// tell its caller so, who would enter beside them.

// refuseGrant ends such a call, and its local lock. It releases the mutex, unless the section was
// interrupted already: Close then leaves that as it was, for the name to come back to.
func (mu *Mutex) refuseGrant(grant Grant) error {
	if grant.Interrupted && !mu.me.failed.Load() {
		mu.local.hold()
		return mu.refusal(nil)
	}
	if err := fault.Try(func() { mu.shared.Confirm(mu.mem, mu.slot) }); err != nil { // it may have been Unconfirmed
		return mu.fail(err)
	}
	return join(mu.refusal(nil), mu.unlockResumed(undo))
}

// unlessClosing is the last step of a call that was granted the mutex in shared mode.
func (mu *Mutex) unlessClosing(grant Grant) (Grant, error) {
	if mu.me.life.Err() == nil {
		return grant, nil
	}
	_ = mu.RUnlock() // Close may have cleared the mark already
	return Grant{}, mu.refusal(nil)
}

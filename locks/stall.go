package locks

import "time"

// stall is how long a mutex may stand still before a waiter suspects more than a
// slow holder.
const stall = time.Second

// progress is when a mutex was last seen to change hands. It is kept across
// calls, or callers with short deadlines would never learn why they time out.
type progress struct {
	sequence uint64
	since    time.Time
	verified time.Time // when the mutex was last searched for damage
}

// moved notes a sequence number, and reports whether it is a new one.
func (p *progress) moved(sequence uint64) bool {
	if sequence == p.sequence && !p.since.IsZero() {
		return false
	}
	p.sequence, p.since = sequence, time.Now()
	return true
}

// diagnose looks into a stall, if there is one, and returns a reason to stop waiting.
func (w *waiter) diagnose() error {
	mu, pool := w.mu, w.mu.me.pool
	overdue := time.Since(w.progress.since) - stall
	if overdue < 0 {
		return nil
	}
	if mu.shared.Record(pool.mem).Holder() != 0 {
		// A takeover ends a deadlock, but only if the other side has the option too.
		if w.background || overdue < pool.options.TakeOverAfter {
			return nil
		}
		return mu.deadlock()
	}
	if time.Since(w.progress.verified) < stall {
		return nil
	}
	// Somebody is paused, or the state is damaged. Damage is raised here, or was
	// only a lost ring, which a retry makes good.
	mu.shared.Check(pool.mem)
	mu.shared.Verify(pool.mem)
	w.progress.verified = time.Now()
	return errRetry
}

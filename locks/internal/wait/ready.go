package wait

// Ready reports whether the slot has the right to drive, and no request but one that
// has been granted. A passage that meets nobody then needs nothing of r.
func (r *Request) Ready() bool { return r.ready }

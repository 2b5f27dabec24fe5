package flush

// BySystemCall reports whether each Flush is a system call. One Flush over several
// ranges, and all that lies between them, then costs less than one for each.
func (f *Flusher) BySystemCall() bool { return f.method == Msync }

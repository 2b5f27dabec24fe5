package flush

// Method returns the method that f applies.
func (f *Flusher) Method() Method { return f.method }

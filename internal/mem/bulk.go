package mem

// These store only the words that change, so that a page which is right stays clean.

// CopyFrom copies words from another view, in rising order.
func (m *Mem) CopyFrom(at Addr, from *Mem, fromAt, words Addr) {
	for n := range words {
		m.Set(at+n, from.Load(fromAt+n))
	}
}

// Set is StoreRelease, unless the word has that value.
func (m *Mem) Set(a Addr, v uint64) {
	if m.Load(a) != v {
		m.StoreRelease(a, v)
	}
}

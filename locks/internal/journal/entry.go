package journal

import (
	"math/bits"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Part is a range of the data, in bytes.
type Part struct{ Offset, Size int }

// An entry is durable. It has these words, then a copy of every word of the data
// that its part touches, and last the checksum of the log so far.
const (
	offsetWord mem.Addr = iota
	sizeWord
	oldWords

	overhead = oldWords + 1
)

// words returns the words that p touches, from the start of the data.
func (p Part) words() mem.Span {
	return mem.Span{First: mem.Addr(p.Offset) / mem.WordSize, End: mem.Addr(p.Offset+p.Size+mem.WordSize-1) / mem.WordSize}
}

// cost returns the length of p's entry.
func (p Part) cost() mem.Addr {
	w := p.words()
	return overhead + w.End - w.First
}

func (j *Journal) span(p Part) mem.Span {
	w := p.words()
	return mem.Span{First: j.data + w.First, End: j.data + w.End}
}

// mix adds a word to a checksum. It is a bijection in each, so a change to any one
// word always shows. The word goes through the finaliser of Steele, Lea and Flood's
// SplitMix, apart from the sum, so that a CPU can work on several at once.
func mix(sum, word uint64) uint64 {
	x := word
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return bits.RotateLeft64(sum*0x9e3779b97f4a7c15, 31) + (x ^ x>>31)
}

func seed(sequence, epoch uint64) uint64 { return mix(mix(0, sequence), epoch) }

// write stores p's entry at an address, and returns the checksum after it.
func (j *Journal) write(m *mem.Mem, at mem.Addr, p Part, sum uint64) uint64 {
	m.StoreRelease(at+offsetWord, uint64(p.Offset))
	m.StoreRelease(at+sizeWord, uint64(p.Size))
	sum = mix(mix(sum, uint64(p.Offset)), uint64(p.Size))
	at += oldWords
	for s := j.span(p); s.First < s.End; s.First, at = s.First+1, at+1 {
		old := m.Load(s.First)
		m.StoreRelease(at, old)
		sum = mix(sum, old)
	}
	m.StoreRelease(at, sum)
	return sum
}

// read returns the part that the entry at an address names, if it is in the data
// and the entry in the log. Every address that depends on the log comes from here.
func (j *Journal) read(m *mem.Mem, at mem.Addr) (p Part, ok bool) {
	left := j.log + j.room - at
	if left <= overhead {
		return p, false
	}
	offset, size := m.Load(at+offsetWord), m.Load(at+sizeWord)
	if end, carry := bits.Add64(offset, size, 0); size == 0 || carry != 0 || end > uint64(j.dataSize) {
		return p, false
	}
	p = Part{Offset: int(offset), Size: int(size)}
	return p, p.cost() <= left
}

// part is read for an entry that is known to be valid.
func (j *Journal) part(m *mem.Mem, at mem.Addr) Part {
	p, ok := j.read(m, at)
	if !ok {
		fault.Damaged("a journal changed under its holder", uint64((at - j.log).Bytes()))
	}
	return p
}

// verify reports whether a valid entry follows so many words of log with that
// checksum, and returns the length and the checksum after it.
func (j *Journal) verify(m *mem.Mem, length mem.Addr, sum uint64) (mem.Addr, uint64, bool) {
	at := j.log + length
	p, ok := j.read(m, at)
	if !ok {
		return 0, 0, false
	}
	sum = mix(mix(sum, uint64(p.Offset)), uint64(p.Size))
	last := at + p.cost() - 1
	for a := at + oldWords; a < last; a++ {
		sum = mix(sum, m.Load(a))
	}
	return length + p.cost(), sum, m.Load(last) == sum
}

// restore writes back the old bytes of the entry at an address.
func (j *Journal) restore(m *mem.Mem, at mem.Addr) {
	const all = ^uint64(0)
	p := j.part(m, at)
	s := j.span(p)
	for a := s.First; a < s.End; a++ {
		old, mask := m.Load(at+oldWords+a-s.First), all
		if a == s.First {
			mask &= all << (p.Offset % mem.WordSize * 8)
		}
		if a == s.End-1 {
			mask &= all >> ((mem.WordSize - 1 - (p.Offset+p.Size-1)%mem.WordSize) * 8)
		}
		if mask == all {
			m.StoreRelease(a, old)
			continue
		}
		// The word's other bytes may be another mutex's, and changing.
		for now := m.Load(a); !m.CAS(a, now, now&^mask|old&mask); {
			now = m.Load(a)
		}
	}
}

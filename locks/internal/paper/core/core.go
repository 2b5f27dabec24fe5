// Package core holds the strongly recoverable locks that end the recursion.
//
// Tree is the one that pools use: Jayanti, Jayanti and Joshi's k-port queue lock
// ("A Recoverable Mutex Algorithm with Sub-logarithmic RMR on Both CC and DSM",
// PODC 2019) at each node of a k-ary tree. Tournament, a binary tree of
// arbitrators, is each queue's repair lock, and the O(log n) baseline.
package core

import "github.com/pmlock/pmlock/internal/mem"

// Lock is a strongly recoverable lock for processes 1 to n. All-zero memory is
// a free lock.
//
// After a crash in Enter or in the critical section, call Enter. After a crash
// in Exit, call either; Exit does nothing more once it has finished. What
// each has done is durable when it returns.
type Lock interface {
	// Enter acquires the lock, or returns false if a wait was stopped.
	Enter(m *mem.Mem, i mem.ID) bool
	// Exit releases the lock without waiting.
	Exit(m *mem.Mem, i mem.ID)
	// Check raises an error unless every word is well formed.
	Check(m *mem.Mem)
	// Size returns the number of shared words, a whole number of lines.
	Size() mem.Addr
	// Spans returns the words that the processes up to Local.Used may touch.
	Spans() []mem.Span
}

// Local is the words that a core needs of each process.
type Local struct {
	Wake   mem.Array // hint: a bell
	Height mem.Array // durable: how far up a Tree the process is
	Used   mem.ID    // if set, no higher process has ever entered
}

// Ports returns the arity of the Tree for n processes: the least k with
// k^k ≥ n, which is Θ(log n / log log n) and bounds the tree's height too.
func Ports(n mem.ID) mem.ID {
	k := mem.ID(2)
	for height(n, k) > int(k) {
		k++
	}
	return k
}

// height returns the number of tiers in a k-ary tree over n processes.
func height(n, k mem.ID) int {
	h := 1
	for reach := k; reach < n; reach *= k {
		h++
	}
	return h
}

// shape numbers the nodes of a k-ary tree over n leaves, tier by tier from the
// bottom.
type shape struct {
	k     mem.ID
	tiers []tier
	nodes mem.Addr
}

type tier struct {
	first mem.Addr // the number of the tier's first node
	span  mem.ID   // leaves under one port
}

func newShape(n, k mem.ID) shape {
	s := shape{k: k, tiers: make([]tier, height(n, k))}
	span := mem.ID(1)
	for h := range s.tiers {
		s.tiers[h] = tier{first: s.nodes, span: span}
		span *= k
		s.nodes += mem.Addr((n + span - 1) / span)
	}
	return s
}

// locate returns the node that a leaf meets in tier h, and its port there, from 1.
func (s *shape) locate(leaf mem.ID, h int) (node mem.Addr, port mem.ID) {
	t := s.tiers[h]
	position := (leaf - 1) / t.span
	return t.first + mem.Addr(position/s.k), position%s.k + 1
}

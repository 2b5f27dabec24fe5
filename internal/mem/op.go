package mem

// Op is one operation on shared memory, as the simulator sees it.
type Op struct {
	Kind     OpKind
	Addr     Addr
	Old, New uint64
}

// OpKind names a method of Mem.
type OpKind uint8

// The operations. OpRing and OpAwait carry their ticket in Old.
const (
	OpLoad OpKind = iota
	OpStore
	OpStoreRelease
	OpCAS
	OpSwap
	OpFlush
	OpFence
	OpArm
	OpRing
	OpAwait
	OpWake // of a futex
)

package flush

import "os"

// instruction is one of x86-64's three ways of writing a line back.
type instruction uint8

const (
	useCLFLUSH    instruction = iota // evicts, and is ordered with every store
	useCLFLUSHOPT                    // evicts
	useCLWB                          // may keep the line cached
)

// Bits of EBX in CPUID leaf 7.
const (
	hasCLFLUSHOPT = 1 << 23
	hasCLWB       = 1 << 24
)

var chosen = choose(extendedFeatures(), os.Getenv)

// choose obeys libpmem's switches that pick a slower instruction. It ignores
// PMEM_NO_FLUSH: one process must not void the others' durability.
func choose(features uint32, getenv func(string) string) instruction {
	switch {
	case features&hasCLWB != 0 && getenv("PMEM_NO_CLWB") != "1":
		return useCLWB
	case features&hasCLFLUSHOPT != 0 && getenv("PMEM_NO_CLFLUSHOPT") != "1":
		return useCLFLUSHOPT
	}
	return useCLFLUSH
}

// writeBack takes a range that starts on a line boundary.
func writeBack(lines []byte) {
	for i := 0; i < len(lines); i += LineSize {
		switch chosen {
		case useCLWB:
			clwb(&lines[i])
		case useCLFLUSHOPT:
			clflushopt(&lines[i])
		case useCLFLUSH:
			clflush(&lines[i])
		}
	}
}

// extendedFeatures returns EBX of CPUID leaf 7, or 0 if there is no such leaf.
func extendedFeatures() uint32

//go:noescape
func clwb(line *byte)

//go:noescape
func clflushopt(line *byte)

//go:noescape
func clflush(line *byte)

func fence()

//go:build amd64 && !race

package instructions

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sys/unix"
)

// kind is what an instruction means for persistence. The flushes have the names
// of their flags in /proc/cpuinfo.
type kind string

const (
	other      kind = ""
	clwb       kind = "clwb"
	clflushopt kind = "clflushopt"
	clflush    kind = "clflush"
	sfence     kind = "sfence"
	locked     kind = "locked" // LOCK, XCHG with memory, or MFENCE
	sysCall    kind = "syscall"
)

var prefixes = []byte{0xf0, 0xf2, 0xf3, 0x2e, 0x36, 0x3e, 0x26, 0x64, 0x65, 0x66, 0x67}

// decode classifies the instruction at the start of code. For a flush it also
// returns the address.
func decode(code []byte, regs *unix.PtraceRegs) (kind, uint64) {
	n := 0
	for bytes.IndexByte(prefixes, code[n]) >= 0 {
		n++
	}
	has := func(prefix byte) bool { return bytes.IndexByte(code[:n], prefix) >= 0 }
	op, rex := code[n:], byte(0)
	if op[0]&0xf0 == 0x40 {
		rex, op = op[0], op[1:]
	}
	switch {
	case has(0xf0), op[0]&^1 == 0x86 && op[1]>>6 != 3:
		return locked, 0
	case op[0] == 0x0f && op[1] == 0x05:
		return sysCall, 0
	case op[0] != 0x0f || op[1] != 0xae:
		return other, 0
	}
	switch inMemory, variant := op[2]>>6 != 3, op[2]>>3&7; {
	case !inMemory && variant == 7:
		return sfence, 0
	case !inMemory && variant == 6:
		return locked, 0
	case inMemory && variant == 6 && has(0x66):
		return clwb, address(op[2:], rex, regs)
	case inMemory && variant == 7 && has(0x66):
		return clflushopt, address(op[2:], rex, regs)
	case inMemory && variant == 7:
		return clflush, address(op[2:], rex, regs)
	}
	return other, 0
}

// address evaluates a memory operand that has a base register, from its ModRM byte on.
func address(operand []byte, rex byte, r *unix.PtraceRegs) (a uint64) {
	registers := []uint64{r.Rax, r.Rcx, r.Rdx, r.Rbx, r.Rsp, r.Rbp, r.Rsi, r.Rdi, r.R8, r.R9, r.R10, r.R11, r.R12, r.R13, r.R14, r.R15}
	mode, base, rest := operand[0]>>6, operand[0]&7, operand[1:]
	if base == 4 {
		sib := rest[0]
		if index := sib>>3&7 | rex&2<<2; index != 4 {
			a = registers[index] << (sib >> 6)
		}
		base, rest = sib&7, rest[1:]
	}
	switch mode {
	case 1:
		a += uint64(int8(rest[0]))
	case 2:
		a += uint64(int32(binary.LittleEndian.Uint32(rest)))
	}
	return a + registers[base|rex&1<<3]
}

func TestDecode(t *testing.T) {
	regs := &unix.PtraceRegs{Rax: 1000, Rcx: 3, R9: 2000}
	for code, want := range map[string]struct {
		kind    kind
		address uint64
	}{
		"\x66\x0f\xae\x30":         {clwb, 1000},
		"\x66\x41\x0f\xae\x79\xf8": {clflushopt, 2000 - 8},
		"\x0f\xae\x3c\xc8":         {clflush, 1000 + 3*8},
		"\x0f\xae\xf8":             {sfence, 0},
		"\x0f\xae\xe8":             {other, 0}, // LFENCE
		"\x0f\xae\x30":             {other, 0}, // XSAVEOPT
		"\xf0\x48\x0f\xb1\x08":     {locked, 0},
		"\x48\x87\x08":             {locked, 0},
		"\x48\x87\xc8":             {other, 0}, // XCHG of two registers
		"\x0f\x05":                 {sysCall, 0},
	} {
		got, at := decode([]byte(code), regs)
		assert.Equal(t, want.kind, got, "% x", code)
		assert.Equal(t, want.address, at, "% x", code)
	}
}

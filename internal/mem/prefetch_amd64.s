#include "textflag.h"

// func Prefetch(part []byte)
TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ       part_base+0(FP), AX
	PREFETCHT0 (AX)
	RET

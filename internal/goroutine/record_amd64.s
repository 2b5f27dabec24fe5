#include "textflag.h"

TEXT ·CurrentKey(SB), NOSPLIT, $0-8
	MOVQ (TLS), AX
	MOVQ AX, ret+0(FP)
	RET

TEXT ·mayPanic(SB), NOSPLIT, $0-1
	MOVQ (TLS), AX
	CMPQ 32(AX), $0
	SETNE ret+0(FP)
	RET

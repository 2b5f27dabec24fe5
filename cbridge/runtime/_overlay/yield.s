// See yield.go.

#include "textflag.h"

#undef runtime·osyield

TEXT runtime·osyield(SB),NOSPLIT|NOFRAME,$0
	JMP	runtime·pmlockYield(SB)

TEXT ·Subtract(SB), $0-24
	MOVQ a+0(FP), AX
	MOVQ b+8(FP), BX
	SUBQ BX, AX
	MOVQ AX, ret+16(FP)
	RET

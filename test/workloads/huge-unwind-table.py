# Prints assembly for code that never runs, with 30 million rows in its unwind table. The table is written as bytes,
# because the assembler takes minutes over that many .cfi directives.
import sys

FUNCTIONS, PAIRS = 1500, 10_000
rows = sys.argv[1]
with open(rows, "wb") as file:
    # This moves on by one byte and sets the frame's size to 16, and then likewise to 32.
    file.write(bytes([0x41, 0x0E, 16, 0x41, 0x0E, 32]) * PAIRS)

print(f"""
.text
code: .skip {FUNCTIONS * 2 * PAIRS}
.section .note.GNU-stack,"",%progbits
.section .eh_frame,"a"
common: .long 20, 0
.byte 1, 'z', 'R', 0, 1, 0x78, 16, 1, 0x1b, 0x0c, 7, 8, 0x90, 1, 0, 0
""")
for number in range(FUNCTIONS):
    print(f"""
.long {6 * PAIRS + 16}
.long . - common
.long code + {number * 2 * PAIRS} - .
.long {2 * PAIRS}, 0
.incbin "{rows}"
""")

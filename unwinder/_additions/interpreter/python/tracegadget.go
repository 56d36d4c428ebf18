// Added by tracegadget, because the profiler gives wrong lines for Python 3.10.
// Source: Objects/lnotab_notes.txt of CPython 3.10.

package python

// lineOffsetIn310 gives a line's distance from the first of its function. The table has a pair of bytes for each range
// of bytecode: its length, and the change of the line. A frame counts its place in instructions of two bytes.
func lineOffsetIn310(code *pythonCodeObject, instruction uint32) uint32 {
	const noLine = -128
	var offset, end uint32
	for rest := code.lineTable; len(rest) >= 2 && end <= 2*instruction; rest = rest[2:] {
		end += uint32(rest[0])
		if change := int8(rest[1]); change != noLine {
			offset += uint32(change)
		}
	}
	return offset
}

// The profiler reads the offset of f_lasti from the frame type's members, among which Python 3.10 does not list it.
func (d *pythonData) instructionOffset() uint8 {
	if d.version == pythonVer(3, 10) {
		return 96
	}
	return uint8(d.vmStructs.PyFrameObject.LastI)
}

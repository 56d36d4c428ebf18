// Added by tracegadget, so that frames have their lines on current releases of Node and in any source file.

package nodev8

import (
	"encoding/binary"
	"unicode/utf16"

	"go.opentelemetry.io/ebpf-profiler/libpf"
)

// How many fields after a BytecodeArray's length its table of source positions lies. V8 does not export this. It moved
// before the constant pool and the handler table by 12.4, which is that of Node 22.
func (d *v8Data) positionTableField() uint16 {
	if d.version >= v8Ver(12, 4, 0) {
		return 2
	}
	return 3
}

// V8 keeps a string as UTF-16 if any of its characters is outside Latin-1.
func (i *v8Instance) extractTwoByteString(
	str libpf.Address, length uint32, isSource bool, take func(string) error,
) (int64, error) {
	data := make([]byte, 2*length)
	if err := i.rm.Read(str+libpf.Address(i.d.vmStructs.SeqOneByteString.Chars), data); err != nil {
		return 0, err
	}
	if isSource {
		// A source is only searched for the ends of its lines. Positions count units, so each must stay one byte.
		for at := range length {
			data[at] = byte(min(binary.LittleEndian.Uint16(data[2*at:]), '~'))
		}
		return int64(length), take(string(data[:length]))
	}
	units := make([]uint16, length)
	for at := range units {
		units[at] = binary.LittleEndian.Uint16(data[2*at:])
	}
	return int64(length), take(string(utf16.Decode(units)))
}

// Each entry of a table of positions is two numbers. From Node 25 on, the first holds two flags below the distance in
// the code. This rewrites such a table in the form that the profiler reads, with that distance as a signed number.
func (i *v8Instance) inKnownForm(table []byte) []byte {
	if i.d.version < v8Ver(14, 0, 0) {
		return table
	}
	known := make([]byte, 0, len(table))
	for isFirst := true; ; isFirst = !isFirst {
		number, length := binary.Uvarint(table)
		if length <= 0 {
			return known
		}
		if isFirst {
			number = number >> 2 << 1
		}
		known, table = binary.AppendUvarint(known, number), table[length:]
	}
}

// The list of inlined calls is a trusted array in later releases, with the same layout.
func (i *v8Instance) getAnyByteArray(tagged libpf.Address) (libpf.Address, error) {
	if object, err := i.getTypedObject(tagged, i.d.vmStructs.Type.ByteArray); err == nil {
		return object, nil
	}
	return i.getTypedObject(tagged, i.d.vmStructs.Type.TrustedByteArray)
}

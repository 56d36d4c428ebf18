// Added by tracegadget. It names a frame whose code the BPF program could not find, from the address that
// tracegadget's unwinder/javascript.go has it carry.

package nodev8

import (
	"encoding/binary"

	"go.opentelemetry.io/ebpf-profiler/libpf"
	"go.opentelemetry.io/ebpf-profiler/support"
)

const (
	// V8's pages are aligned to their size, and only a huge function's code reaches beyond one.
	heapPageBytes   = 256 << 10
	readBytes       = 4096
	headerAlignment = 16
	maxHeaderBytes  = 128
)

type compiledCode struct {
	object, start libpf.Address
	size          uint32
}

func (i *v8Instance) symbolizeFunction(function libpf.Address, frame libpf.EbpfFrame, frames *libpf.Frames) error {
	if frame.Variable(0)&support.V8FileTypeMask == support.V8FileTypeByteCode {
		return i.symbolizeSFI(function, frame.Variable(1), frames)
	}
	info, err := i.getSFI(function)
	if err != nil {
		return err
	}
	address := libpf.Address(frame.Variable(1))
	compiled, isCompiled := i.codeAround(address)
	if isCompiled && i.appendCompiled(compiled, address, function, info, frame.Flags().ReturnAddress(), frames) {
		return nil
	}
	if !isCompiled && frame.Data() != 0 {
		return i.symbolizeSFI(function, frame.Data(), frames)
	}
	i.appendFrame(frames, info, info.funcStartLine, 0)
	return nil
}

// appendCompiled adds nothing if the code is another function's, as it is before a callee has made its own frame.
func (i *v8Instance) appendCompiled(
	compiled compiledCode, address, function libpf.Address, info *v8SFI, isReturn bool, frames *libpf.Frames,
) bool {
	// The garbage collector reuses addresses, so the cache must tell codes apart by more than that.
	cookie := uint32(function) ^ uint32(compiled.start) ^ compiled.size<<12
	code, isKnown := i.addrToCode.Get(compiled.object)
	if !isKnown || code.cookie != cookie {
		var err error
		if code, err = i.readCode(compiled.object, cookie, info); err != nil {
			return false
		}
	}
	var found libpf.Frames
	if i.symbolizeCode(code, uint64(address-compiled.start), isReturn, &found) != nil {
		return false
	}
	lastLine, _ := mapPositionToLine(info.source.lineTable, int32(info.funcEndPos))
	line := found[len(found)-1].Value().SourceLine
	if info.funcEndPos > info.funcStartPos && (line < info.funcStartLine || line > lastLine) {
		return false
	}
	*frames = append(*frames, found...)
	return true
}

// codeAround searches backwards for the header of the instructions. It finds none for the interpreter's own code.
func (i *v8Instance) codeAround(address libpf.Address) (compiledCode, bool) {
	piece := make([]byte, readBytes)
	for from := address &^ (readBytes - 1); i.rm.Read(from, piece) == nil; from -= readBytes {
		for at := min(address-from, readBytes-1) &^ (headerAlignment - 1); at < readBytes; at -= headerAlignment {
			if code, isHeader := i.codeWithHeader(from+at, piece[at:]); isHeader {
				return code, address >= code.start && address <= code.start+libpf.Address(code.size)
			}
		}
		if from%heapPageBytes == 0 {
			break
		}
	}
	return compiledCode{}, false
}

// A header starts with a pointer to its map, and then one to its Code object. Before V8 11.1 it is that object.
func (i *v8Instance) codeWithHeader(header libpf.Address, bytes []byte) (compiledCode, bool) {
	isPointer := func(word uint64) bool { return word&7 == HeapObjectTag && word>>48 == 0 && word > heapPageBytes }
	second := binary.LittleEndian.Uint64(bytes[pointerSize:])
	if !isPointer(binary.LittleEndian.Uint64(bytes)) || !isPointer(second) {
		return compiledCode{}, false
	}
	layout, isSeparate := &i.d.vmStructs, i.d.version >= v8Ver(11, 1, 204)
	code := compiledCode{object: header | HeapObjectTag}
	if isSeparate {
		code.object = libpf.Address(second)
	}
	fields, err := i.getTypedObject(code.object, layout.Type.Code)
	if err != nil {
		return compiledCode{}, false
	}
	code.start = fields + libpf.Address(layout.Code.InstructionStart)
	if isSeparate {
		code.start = i.rm.Ptr(code.start)
	}
	code.size = i.rm.Uint32(fields + libpf.Address(layout.Code.InstructionSize))
	return code, code.start > header && code.start <= header+maxHeaderBytes
}

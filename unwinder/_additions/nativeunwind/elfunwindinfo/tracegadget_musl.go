// Added by tracegadget. Distributions build musl with neither unwind tables nor frame pointers, so every stack that is
// inside it, as a sleeping thread's always is, would end there. This makes the missing table for x86-64, by following
// each path through the code and noting how far the stack pointer has moved.

package elfunwindinfo

import (
	"bytes"
	"debug/elf"
	"slices"

	"golang.org/x/arch/x86/x86asm"

	"go.opentelemetry.io/ebpf-profiler/libpf"
	sdtypes "go.opentelemetry.io/ebpf-profiler/nativeunwind/stackdeltatypes"
	"go.opentelemetry.io/ebpf-profiler/support"
)

const (
	// Only musl's loader, which is also its C library, exports this function.
	muslSymbol       = "__dls3"
	maxMuslCodeBytes = 2 << 20
)

var (
	endbr64      = []byte{0xf3, 0x0f, 0x1e, 0xfa}
	neverReturns = []libpf.SymbolName{"__stack_chk_fail", "__assert_fail", "abort", "exit", "_exit", "_Exit", "pthread_exit"}
)

// A frameState counts bytes down from the caller's stack pointer. Zero means unknown, or not yet saved.
type frameState struct {
	stackPointer, framePointer, savedFramePointer int32
	// The code has popped its own return address, as a new thread does.
	isOutermost bool
}

var atEntry = frameState{stackPointer: 8}

type path struct {
	at    int
	state frameState
}

type codeWalk struct {
	code     []byte
	isEntry  []bool
	deadEnds []int
	// By offset in the code, the length of the instruction that starts there, if a path has reached it.
	lengths []uint8
	states  []frameState
	// The bytes after a call may belong to something else if it never returns, so those paths wait for the others.
	paths, afterCalls []path
}

func (ee *elfExtractor) addMuslTable() {
	text := ee.file.Section(".text")
	if _, err := ee.file.LookupSymbol(muslSymbol); err != nil || text == nil || ee.file.Machine != elf.EM_X86_64 {
		return
	}
	code, err := text.Data(maxMuslCodeBytes)
	if err != nil {
		return
	}
	size := len(code)
	walk := codeWalk{code: code, isEntry: make([]bool, size), lengths: make([]uint8, size), states: make([]frameState, size)}
	_ = ee.file.VisitDynamicSymbols(func(symbol libpf.Symbol) bool {
		at := int(uint64(symbol.Address) - text.Addr)
		walk.markEntry(at)
		if slices.Contains(neverReturns, symbol.Name) {
			walk.deadEnds = append(walk.deadEnds, at)
		}
		return true
	})
	walk.followAll()

	ee.intervals.Sort()
	var blocks []sdtypes.BasicBlock
	for at, length := range walk.lengths {
		address := text.Addr + uint64(at)
		if length == 0 || ee.intervals.Find(address) != nil {
			continue
		}
		if len(blocks) == 0 || blocks[len(blocks)-1].End < address {
			blocks = append(blocks, sdtypes.BasicBlock{Start: address})
		}
		block := &blocks[len(blocks)-1]
		block.Deltas.Add(uint32(address-block.Start), walk.states[at].unwindInfo())
		block.End = address + uint64(length)
	}
	for _, block := range blocks {
		ee.intervals.Add(block)
	}
	ee.intervals.Sort()
}

func (w *codeWalk) decode(at int) x86asm.Inst {
	if bytes.HasPrefix(w.code[at:], endbr64) {
		return x86asm.Inst{Op: x86asm.NOP, Len: len(endbr64)}
	}
	instruction, err := x86asm.Decode(w.code[at:], 64)
	if err != nil {
		return x86asm.Inst{Op: x86asm.UD2, Len: 1}
	}
	return instruction
}

func (w *codeWalk) markEntry(at int) {
	if at >= 0 && at < len(w.code) {
		w.isEntry[at] = true
	}
}

func (w *codeWalk) followAll() {
	for at := 0; at < len(w.code); {
		instruction := w.decode(at)
		at += instruction.Len
		if distance, isDirect := instruction.Args[0].(x86asm.Rel); isDirect && instruction.Op == x86asm.CALL {
			w.markEntry(at + int(distance))
		}
		if place, isMemory := instruction.Args[1].(x86asm.Mem); isMemory && instruction.Op == x86asm.LEA && place.Base == x86asm.RIP {
			w.markEntry(at + int(int32(place.Disp)))
		}
	}
	for at, isEntry := range w.isEntry {
		if isEntry {
			w.followFrom(at, atEntry)
		}
	}
	// What is left is reached through a pointer: a case of the function's last switch, or else a function of its own.
	for at, guess := 0, atEntry; at < len(w.code); {
		instruction := w.decode(at)
		isPrologue := instruction.Op == x86asm.PUSH || instruction.Op == x86asm.SUB && instruction.Args[0] == x86asm.RSP
		if w.isEntry[at] || w.lengths[at] == 0 && isPrologue {
			guess = atEntry
		}
		if w.lengths[at] == 0 && instruction.Op != x86asm.NOP && instruction.Op != x86asm.INT {
			w.followFrom(at, guess)
		}
		if _, isIndirect := instruction.Args[0].(x86asm.Reg); isIndirect && instruction.Op == x86asm.JMP {
			guess = w.states[at]
		}
		at += instruction.Len
	}
}

func (w *codeWalk) followFrom(at int, state frameState) {
	w.paths = append(w.paths, path{at, state})
	for len(w.paths)+len(w.afterCalls) > 0 {
		list := &w.paths
		if len(*list) == 0 {
			list = &w.afterCalls
		}
		next := (*list)[0]
		*list = (*list)[1:]
		w.follow(next.at, next.state)
	}
}

func (w *codeWalk) follow(at int, state frameState) {
	for at >= 0 && at < len(w.code) && w.lengths[at] == 0 && (!w.isEntry[at] || state == atEntry) {
		instruction := w.decode(at)
		w.lengths[at], w.states[at] = uint8(instruction.Len), state
		at, state = at+instruction.Len, state.after(instruction)
		distance, isDirect := instruction.Args[0].(x86asm.Rel)
		if isDirect && instruction.Op != x86asm.CALL {
			w.paths = append(w.paths, path{at + int(distance), state})
		}
		switch instruction.Op {
		case x86asm.CALL:
			if !isDirect || !slices.Contains(w.deadEnds, at+int(distance)) {
				w.afterCalls = append(w.afterCalls, path{at, state})
			}
			return
		case x86asm.JMP, x86asm.RET, x86asm.HLT, x86asm.UD2:
			return
		}
	}
}

func (s frameState) after(instruction x86asm.Inst) frameState {
	operation, target, source := instruction.Op, instruction.Args[0], instruction.Args[1]
	amount, isConstant := source.(x86asm.Imm)
	place, _ := source.(x86asm.Mem)
	moveTo := func(from, down int32) {
		s.stackPointer = 0
		if from != 0 {
			s.stackPointer = from + down
			s.isOutermost = s.isOutermost || s.stackPointer <= 0
		}
	}
	switch {
	case operation == x86asm.PUSH:
		moveTo(s.stackPointer, 8)
		if target == x86asm.RBP && s.savedFramePointer == 0 {
			s.savedFramePointer = s.stackPointer
		}
	case operation == x86asm.POP:
		moveTo(s.stackPointer, -8)
	case operation == x86asm.LEAVE:
		moveTo(s.framePointer, -8)
	case target == x86asm.RBP && operation == x86asm.MOV && source == x86asm.RSP:
		s.framePointer = s.stackPointer
	case target != x86asm.RSP || operation == x86asm.CMP:
	case operation == x86asm.SUB && isConstant:
		moveTo(s.stackPointer, int32(amount))
	case operation == x86asm.ADD && isConstant:
		moveTo(s.stackPointer, -int32(amount))
	case operation == x86asm.MOV && source == x86asm.RBP:
		moveTo(s.framePointer, 0)
	case operation == x86asm.LEA && place.Base == x86asm.RBP && place.Index == 0:
		moveTo(s.framePointer, -int32(place.Disp))
	default:
		s.stackPointer = 0
	}
	if s.stackPointer != 0 && s.stackPointer < s.savedFramePointer {
		s.savedFramePointer, s.framePointer = 0, 0
	}
	return s
}

func (s frameState) unwindInfo() sdtypes.UnwindInfo {
	info := sdtypes.UnwindInfo{BaseReg: support.UnwindRegSp, Param: s.stackPointer}
	switch {
	case s.isOutermost:
		return sdtypes.UnwindInfoStop
	case s.stackPointer == 0 && s.framePointer == 0:
		return sdtypes.UnwindInfoInvalid
	case s.stackPointer == 0:
		info = sdtypes.UnwindInfo{BaseReg: support.UnwindRegFp, Param: s.framePointer}
	}
	if s.savedFramePointer != 0 {
		info.AuxBaseReg, info.AuxParam = support.UnwindRegCfa, -s.savedFramePointer
	}
	return info
}

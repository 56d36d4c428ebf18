// The profiler finds a JavaScript frame's place in its code through the function's pointer to that code. From Node 24
// on there is no such pointer, and before that it misleads in a loop that was compiled while it ran. Such a frame has
// neither its line nor its inlined calls. So we have it carry its address, from which our addition to the profiler's
// package nodev8 finds the code.

package main

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"go.opentelemetry.io/ebpf-profiler/support"
)

const (
	// An interpreted frame keeps its place in the bytecode this far below its frame pointer.
	bytecodeSlotBytes = 40
	maxBytecodeOffset = 1 << 20
)

// memberOffset looks for a member by its path. It also looks inside structs and unions that have no name.
func memberOffset(outer btf.Type, path ...string) (int16, bool) {
	if len(path) == 0 {
		return 0, true
	}
	var members []btf.Member
	switch composite := btf.UnderlyingType(outer).(type) {
	case *btf.Struct:
		members = composite.Members
	case *btf.Union:
		members = composite.Members
	}
	for _, member := range members {
		rest := path
		if member.Name == path[0] {
			rest = path[1:]
		} else if member.Name != "" {
			continue
		}
		if inner, isFound := memberOffset(member.Type, rest...); isFound {
			return int16(member.Offset.Bytes()) + inner, true
		}
	}
	return 0, false
}

// withAddresses extends the profiler's program for V8 at the place where it has stored a frame's three words.
func withAddresses(program asm.Instructions, types *btf.Spec) (asm.Instructions, error) {
	var record *btf.Struct
	if err := types.TypeByName("PerCPURecord", &record); err != nil {
		return nil, err
	}
	frames, hasFrames := memberOffset(record, "trace", "frame_data")
	address, hasAddress := memberOffset(record, "state", "pc")
	belowFrame, hasCopy := memberOffset(record, "v8UnwindScratch", "fp_ctx")
	storeOf := func(word int16) int {
		return slices.IndexFunc(program, func(it asm.Instruction) bool {
			return it.OpCode == asm.StoreMemOp(asm.DWord) && it.Offset == frames+8*word
		})
	}
	stores := []int{storeOf(0), storeOf(1), storeOf(2)}
	first := slices.Min(stores)
	if !hasFrames || !hasAddress || !hasCopy || first < 2 || slices.Max(stores) != first+2 ||
		program[first-2].OpCode != asm.Mov.Op(asm.RegSource) {
		return nil, errors.New("the profiler's program for V8 does not store a frame as expected")
	}

	// The program has no further use for the registers of the header and of the last word.
	base, frame := program[first-2].Src, program[first].Dst
	header, function, spare := program[stores[0]].Src, program[stores[1]].Src, program[stores[2]].Src
	added := asm.Instructions{
		asm.Mov.Reg(spare, function),
		asm.And.Imm(spare, support.V8FileTypeMask),
		asm.JNE.Imm(spare, support.V8FileTypeNativeSFI, ""),
		asm.LoadMem(spare, base, address, asm.DWord),
		asm.StoreMem(frame, frames+16, spare, asm.DWord),
		// V8 keeps a small integer in the upper half of a word. Anything else is some value of compiled code.
		asm.LoadMem(spare, base, belowFrame+support.V8FpContextSize-bytecodeSlotBytes, asm.DWord),
		asm.JNE.Imm32(spare, 0, ""),
		asm.RSh.Imm(spare, 32),
		asm.JGE.Imm(spare, maxBytecodeOffset, ""),
		asm.Or.Reg(header, spare),
		asm.StoreMem(frame, frames, header, asm.DWord),
	}
	for index := range added {
		if added[index].OpCode.Class().IsJump() {
			added[index].Offset = int16(len(added) - index - 1)
		}
	}
	return insert(program, first+3, added), nil
}

// insert keeps the program's jumps pointing at the same instructions. Each added one must take a single slot.
func insert(program asm.Instructions, at int, added asm.Instructions) asm.Instructions {
	gap := int(program[:at].Size() / asm.InstructionSize)
	for place := program.Iterate(); place.Next(); {
		jump := place.Ins.OpCode.JumpOp()
		if jump == asm.InvalidJumpOp || jump == asm.Call || jump == asm.Exit {
			continue
		}
		from := int(place.Offset)
		switch to := from + 1 + int(place.Ins.Offset); {
		case from < gap && to >= gap:
			place.Ins.Offset += int16(len(added))
		case from >= gap && to < gap:
			place.Ins.Offset -= int16(len(added))
		}
	}
	return slices.Insert(program, at, added...)
}

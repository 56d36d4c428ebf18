// Added by tracegadget. The profiler follows frame pointers through all of a Go function. That skips the caller wherever
// the function has no frame of its own: at its entry, where probes lie, and throughout a small leaf function.

package elfunwindinfo

import (
	"debug/elf"

	sdtypes "go.opentelemetry.io/ebpf-profiler/nativeunwind/stackdeltatypes"
	"go.opentelemetry.io/ebpf-profiler/support"
)

// addGoFunction reads the size of the function's frame at each address from the table at `sizesAt`.
func addGoFunction(block *sdtypes.BasicBlock, table *Gopclntab, sizesAt int32, machine elf.Machine) {
	sizes, err := table.getPcval(sizesAt, 0)
	if sizesAt == 0 || err != nil {
		block.Deltas.Add(0, sdtypes.UnwindInfoFramePointer)
		return
	}
	frameless := sdtypes.UnwindInfo{BaseReg: support.UnwindRegSp, Param: 8}
	if machine == elf.EM_AARCH64 {
		frameless = sdtypes.UnwindInfoLR
	}
	for hasMore := true; hasMore; hasMore = sizes.step() {
		if sizes.val == 0 {
			block.Deltas.Add(uint32(sizes.pcStart), frameless)
		} else {
			block.Deltas.Add(uint32(sizes.pcStart), sdtypes.UnwindInfoFramePointer)
		}
	}
}

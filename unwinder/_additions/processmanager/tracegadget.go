// tracegadget adds this file to the profiler's package, to reach what that package keeps private.

package processmanager

import (
	"math"

	"go.opentelemetry.io/ebpf-profiler/libpf"
)

// Forget drops all that is known of a process, which has exited or executed another program.
func (pm *ProcessManager) Forget(pid libpf.PID) {
	pm.processPIDExit(pid)
	pm.ProcessedUntil(math.MaxInt64)
}

// MappingsOf gives the files of code that the process had mapped when it was last read.
func (pm *ProcessManager) MappingsOf(pid libpf.PID) []Mapping {
	pm.mu.RLock()
	defer pm.mu.RUnlock()
	if info := pm.pidToProcessInfo[pid]; info != nil {
		return info.mappings
	}
	return nil
}

// NameFrame asks the process's runtimes for one of their frames. Inlining can make it several.
func (pm *ProcessManager) NameFrame(pid libpf.PID, frame libpf.EbpfFrame) (libpf.Frames, error) {
	var frames libpf.Frames
	err := pm.symbolizeFrame(pid, frame, &frames, libpf.FrameMapping{})
	pm.mu.RLock()
	defer pm.mu.RUnlock()
	for _, runtime := range pm.interpreters[pid] {
		_ = runtime.ReleaseResources()
	}
	return frames, err
}

// tracegadget adds this file to the profiler's package, to reach what that package keeps private. The profiler's own
// constructor loads every program twice and reads the kernel's symbols, which takes seconds that we need not spend.

package tracer

import (
	"context"

	"github.com/cilium/ebpf"

	"go.opentelemetry.io/ebpf-profiler/kallsyms"
	"go.opentelemetry.io/ebpf-profiler/nativeunwind/elfunwindinfo"
	"go.opentelemetry.io/ebpf-profiler/processmanager"
	managerebpf "go.opentelemetry.io/ebpf-profiler/processmanager/ebpf"
	"go.opentelemetry.io/ebpf-profiler/support"
)

// Parts is a profiler that has its maps, but no program and no hook.
type Parts struct {
	Maps      map[string]*ebpf.Map
	Processes *processmanager.ProcessManager
	system    SysConfigVars
}

// The build calls this in place of the functions that load programs.
func loadNothing(...any) error {
	return nil
}

func asRawTracepoint(program *ebpf.ProgramSpec) *ebpf.ProgramSpec {
	program.Type = ebpf.RawTracepoint
	return program
}

// NewParts studies the running kernel and makes the maps.
func NewParts(ctx context.Context, config *Config) (*Parts, error) {
	parts := &Parts{}
	maps, _, table, err := initializeMapsAndPrograms(&kallsyms.Module{}, config, &originRegistry{}, &parts.system)
	if err != nil {
		return nil, err
	}
	handler, err := managerebpf.LoadMaps(ctx, config.InterpretersConfig, maps, table)
	if err != nil {
		return nil, err
	}
	parts.Maps = maps
	parts.Processes, err = processmanager.New(ctx, processmanager.Config{
		InterpretersConfig:    config.InterpretersConfig,
		MonitorInterval:       config.Intervals.MonitorInterval(),
		ExecutableUnloadDelay: config.Intervals.ExecutableUnloadDelay(),
		EbpfHandler:           handler,
		StackDeltaProvider:    elfunwindinfo.NewStackDeltaProvider(),
		FrameCacheSize:        1,
	})
	return parts, err
}

// Spec gives a fresh copy of the profiler's programs, fitted to the running kernel.
func (p *Parts) Spec() (*ebpf.CollectionSpec, error) {
	spec, err := support.LoadCollectionSpec()
	if err == nil && !p.system.vma_lookup_enabled {
		disableVMAHelperCalls(spec)
	}
	return spec, err
}

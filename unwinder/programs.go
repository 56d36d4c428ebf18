// Loads the profiler's BPF programs when they are first needed. A tail call may lead only to a program of the caller's
// own kind, so each kind of hook has its own chain of them.

package main

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"go.opentelemetry.io/ebpf-profiler/interpreter"
	"go.opentelemetry.io/ebpf-profiler/support"
	"go.opentelemetry.io/ebpf-profiler/tracer"
)

type hookKind struct {
	program ebpf.ProgramType
	attach  ebpf.AttachType
}

var hookKinds = map[string]hookKind{
	"sample":         {program: ebpf.PerfEvent},
	"probe":          {program: ebpf.Kprobe},
	"batched probes": {program: ebpf.Kprobe, attach: ebpf.AttachTraceUprobeMulti},
	"tracepoint":     {program: ebpf.TracePoint},
}

// A step is one program of a chain.
type step struct {
	name string
	slot uint32
	// For a runtime's step, this is the map that lists the processes of that runtime.
	users *ebpf.Map
}

type chain struct {
	kind   hookKind
	maps   map[string]*ebpf.Map
	loaded map[string]bool
}

type programs struct {
	mutex  sync.Mutex
	parts  *tracer.Parts
	steps  []step
	chains map[string]*chain
}

func newPrograms(parts *tracer.Parts, runtimes []interpreter.Loader) *programs {
	steps := []step{
		{name: "unwind_stop", slot: uint32(support.ProgUnwindStop)},
		{name: "unwind_native", slot: uint32(support.ProgUnwindNative)},
	}
	for _, loader := range runtimes {
		var users *ebpf.Map
		for _, resource := range loader.Resources() {
			if resource.MapName != "" {
				users = parts.Maps[resource.MapName]
			}
			if resource.ProgName != "" {
				steps = append(steps, step{resource.ProgName, resource.ProgID, users})
			}
		}
	}
	return &programs{parts: parts, steps: steps, chains: map[string]*chain{}}
}

// open gives a gadget an entry into the chain for its kind of hook. The gadget's own map keeps that entry alive.
func (p *programs) open(wanted request) error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	defer debug.FreeOSMemory()
	spec, err := p.parts.Spec()
	if err != nil {
		return err
	}
	target, err := p.chainFor(wanted.Hook, spec)
	if err != nil {
		return err
	}
	if err := target.load(spec, p.missing(target)); err != nil {
		return err
	}
	ticket, err := ebpf.NewMapFromID(ebpf.MapID(wanted.TicketMap))
	if err != nil {
		return err
	}
	defer ticket.Close()
	entries, err := ebpf.NewMapFromID(ebpf.MapID(wanted.EntryMap))
	if err != nil {
		return err
	}
	defer entries.Close()

	entry := spec.Programs["kprobe__external"]
	if err := entry.Instructions.AssociateMap("ext_probe_value", ticket); err != nil {
		return err
	}
	if target.kind.program == ebpf.TracePoint {
		if err := ignoreContextRegisters(entry.Instructions); err != nil {
			return err
		}
	}
	return target.install(entry, entries, 0)
}

// catchUp loads the steps of the runtimes that have appeared since a chain was made.
func (p *programs) catchUp() error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, target := range p.chains {
		steps := p.missing(target)
		if len(steps) == 0 {
			continue
		}
		spec, err := p.parts.Spec()
		if err != nil {
			return err
		}
		if err := target.load(spec, steps); err != nil {
			return err
		}
	}
	return nil
}

func (p *programs) chainFor(hook string, spec *ebpf.CollectionSpec) (*chain, error) {
	if known := p.chains[hook]; known != nil {
		return known, nil
	}
	kind, isKnown := hookKinds[hook]
	if !isKnown {
		return nil, fmt.Errorf("there is no hook of the kind %q", hook)
	}
	made := &chain{kind: kind, maps: maps.Clone(p.parts.Maps), loaded: map[string]bool{}}
	// One kind of hook can interrupt another, so each also has its own room to work in.
	for _, name := range []string{"perf_progs", "per_cpu_records"} {
		own, err := ebpf.NewMap(spec.Maps[name])
		if err != nil {
			return nil, err
		}
		made.maps[name] = own
	}
	p.chains[hook] = made
	return made, nil
}

func (p *programs) missing(target *chain) (steps []step) {
	for _, candidate := range p.steps {
		if target.loaded[candidate.name] {
			continue
		}
		if candidate.users != nil {
			if first, _ := candidate.users.NextKeyBytes(nil); first == nil {
				continue
			}
		}
		steps = append(steps, candidate)
	}
	return steps
}

// load works on the steps side by side, as the verifier takes a good part of a second over some.
func (c *chain) load(spec *ebpf.CollectionSpec, steps []step) error {
	var group sync.WaitGroup
	failures := make([]error, len(steps))
	for index, next := range steps {
		program := spec.Programs["perf_"+next.name]
		switch next.slot {
		case uint32(support.ProgUnwindV8):
			program.Instructions, failures[index] = withAddresses(program.Instructions, spec.Types)
		case uint32(support.ProgUnwindHotspot):
			program.Instructions, failures[index] = withoutLeave(program.Instructions)
		}
		if failures[index] == nil {
			group.Go(func() { failures[index] = c.install(program, c.maps["perf_progs"], next.slot) })
		}
	}
	group.Wait()
	for index, next := range steps {
		// A runtime whose step the kernel refuses is not tried again for each of its processes.
		c.loaded[next.name] = failures[index] == nil || next.users != nil
	}
	return errors.Join(failures...)
}

func (c *chain) install(spec *ebpf.ProgramSpec, table *ebpf.Map, slot uint32) error {
	spec.Type, spec.AttachType = c.kind.program, c.kind.attach
	for index := range spec.Instructions {
		instruction := &spec.Instructions[index]
		if used := c.maps[instruction.Reference()]; used != nil && instruction.IsLoadFromMap() && instruction.Map() == nil {
			if err := instruction.AssociateMap(used); err != nil {
				return err
			}
		}
	}
	program, err := ebpf.NewProgramWithOptions(spec, ebpf.ProgramOptions{LogDisabled: true})
	if err != nil {
		return fmt.Errorf("the kernel refused %s: %w", spec.Name, err)
	}
	defer program.Close()
	return table.Put(slot, program)
}

// A tracepoint's context holds no registers. The entry reads one of them to learn whether user code was interrupted.
// If that read always says no, the entry takes the registers from the task instead.
func ignoreContextRegisters(instructions asm.Instructions) error {
	// These are the offsets of ss and of pstate in struct pt_regs.
	offset := map[string]int16{"amd64": 160, "arm64": 264}[runtime.GOARCH]
	const notUserMode = 5
	for index, instruction := range instructions {
		if instruction.OpCode.Class() == asm.LdXClass && instruction.Offset == offset && instruction.Src != asm.RFP {
			instructions[index] = asm.Mov.Imm(instruction.Dst, notUserMode).WithMetadata(instruction.Metadata)
			return nil
		}
	}
	return errors.New("the profiler's entry does not read the registers as expected")
}

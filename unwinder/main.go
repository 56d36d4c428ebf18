// The unwinder runs the OpenTelemetry eBPF profiler for the agent, which starts it and speaks to it over its standard
// input and output. It attaches nothing. It sees only the stacks that gadgets hand to it in the kernel, and reads only
// their processes and those that the agent names. It ends when its input does.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/bits"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.opentelemetry.io/ebpf-profiler/interpreter/interpreterconfig"
	"go.opentelemetry.io/ebpf-profiler/support"
	"go.opentelemetry.io/ebpf-profiler/tracer"
)

const (
	// The inode number of the kernel's first PID namespace.
	firstPIDNamespace = 0xeffffffc
	ringBytes         = 2 << 20
	// The garbage collector works harder above this size. The agent sets the hard limit.
	softMemoryBytes = 32 << 20
)

type intervals struct{}

func (intervals) MonitorInterval() time.Duration       { return time.Hour }
func (intervals) TracePollInterval() time.Duration     { return time.Hour }
func (intervals) PIDCleanupInterval() time.Duration    { return time.Hour }
func (intervals) ExecutableUnloadDelay() time.Duration { return 30 * time.Second }

func fail(err error) {
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

func configure() *tracer.Config {
	runtimes := interpreterconfig.AllInterpreters()
	// The agent names Go's frames, with their inlined callers. The rest would read what no trace asks for.
	runtimes.Go.Symbolization.Disabled = true
	runtimes.Go.Labels.Disabled = true
	runtimes.ThreadContext.Disabled = true
	config := &tracer.Config{
		Intervals:          intervals{},
		InterpretersConfig: runtimes,
		MapScaleFactor:     -2,
		// This rate serves only to size the ring.
		SamplesPerSecond: max(1, ringBytes/support.Sizeof_TraceWithData>>bits.Len(uint(runtime.NumCPU()-1))),
	}
	var namespace syscall.Stat_t
	if syscall.Stat("/proc/self/ns/pid", &namespace) == nil && namespace.Ino != firstPIDNamespace {
		config.PIDNamespaceTranslationMode = tracer.PIDNamespaceTranslationModeRecursive
	}
	return config
}

func main() {
	debug.SetMemoryLimit(softMemoryBytes)
	requests := make(chan request, 64)
	go func() {
		input := json.NewDecoder(os.Stdin)
		for {
			var next request
			if input.Decode(&next) != nil {
				os.Exit(0)
			}
			requests <- next
		}
	}()

	problems := listenForProblems()
	config := configure()
	parts, err := tracer.NewParts(context.Background(), config)
	if err != nil {
		fail(err)
	}
	out := newOutput(os.Stdout)
	loaded := newPrograms(parts, config.InterpretersConfig.Loaders())
	known := newProcesses(parts, loaded, problems, out)
	stacks, err := newStackReader(parts, known, out)
	if err != nil {
		fail(err)
	}
	go stacks.run()
	go known.run(stacks.drain)

	for next := range requests {
		switch next.Op {
		case "open":
			go func() { out.answer(next.ID, loaded.open(next)) }()
		case "read":
			known.request(next.PID, next.PID)
		case "settle":
			known.afterQueue(func() { out.answer(next.ID, nil) })
		case "flush":
			go func() {
				stacks.drain()
				out.answer(next.ID, nil)
			}()
		}
	}
}

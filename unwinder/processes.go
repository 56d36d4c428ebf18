// Has the profiler read processes, one at a time, and forget them when they exit or execute another program.

package main

import (
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
	"time"

	"go.opentelemetry.io/ebpf-profiler/host"
	"go.opentelemetry.io/ebpf-profiler/libpf"
	"go.opentelemetry.io/ebpf-profiler/process"
	"go.opentelemetry.io/ebpf-profiler/support"
	"go.opentelemetry.io/ebpf-profiler/tracer"
)

const (
	maxQueued     = 4096
	maxTableBytes = 128 << 20
	// A read that takes this long has built tables, and has left garbage behind.
	longRead = 50 * time.Millisecond
)

type mappedFile struct {
	id uint64
	// The range is in the file's own addresses. Adding the bias gives the process's.
	start, end, bias uint64
}

// An image is a process between two execs, as it was when it was last read. It never changes once it is listed.
type image struct {
	layout uint16
	files  []mappedFile
	// Tells this image from a later one with the same pid, but stays the same when it is read again.
	serial int
}

type processes struct {
	parts    *tracer.Parts
	programs *programs
	problems *problemLog
	out      *output
	work     chan func()
	serial   int
	// drain hands over the stacks that are waiting, which must happen before their process is forgotten.
	drain func()

	mutex  sync.Mutex
	images map[int]*image
	queued map[int]bool
}

func newProcesses(parts *tracer.Parts, loaded *programs, problems *problemLog, out *output) *processes {
	return &processes{
		parts: parts, programs: loaded, problems: problems, out: out,
		work: make(chan func(), 2*maxQueued), images: map[int]*image{}, queued: map[int]bool{},
	}
}

func (p *processes) imageOf(pid int) *image {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.images[pid]
}

// request names a thread too, because a process's main thread may have exited. If the queue is full, the kernel asks again later.
func (p *processes) request(pid, tid int) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if !p.queued[pid] && len(p.work) < maxQueued {
		p.queued[pid] = true
		p.work <- func() { p.read(pid, tid) }
	}
}

func (p *processes) afterQueue(then func()) {
	p.work <- then
}

func (p *processes) run(drain func()) {
	p.drain = drain
	for sweeps := time.Tick(time.Second); ; {
		select {
		case next := <-p.work:
			next()
		case <-sweeps:
			p.sweep()
		}
	}
}

func (p *processes) read(pid, tid int) {
	p.mutex.Lock()
	delete(p.queued, pid)
	p.mutex.Unlock()
	startedAt := time.Now()
	p.out.send(message{Type: "reading", PID: pid})
	problem := ""
	defer func() { p.out.send(message{Type: "read", PID: pid, Error: problem}) }()

	layout, isRunning := layoutOf(pid, tid)
	if !isRunning {
		return
	}
	if known := p.imageOf(pid); known != nil && known.layout != layout {
		p.forget(pid)
	}
	p.parts.Processes.SynchronizeProcess(process.New(libpf.PID(pid), libpf.PID(tid)))
	next := p.describe(pid, layout)
	problem = p.problems.take(next.files)
	if err := p.programs.catchUp(); err != nil {
		problem = err.Error()
	}
	p.mutex.Lock()
	earlier := p.images[pid]
	p.images[pid] = next
	p.mutex.Unlock()
	// The kernel asks ever more seldom about one process. One that is still loading code starts afresh.
	if earlier == nil || !slices.Equal(earlier.files, next.files) {
		_ = p.parts.Maps["reported_pids"].Delete(uint32(pid))
	}
	if time.Since(startedAt) > longRead {
		p.checkTables()
		debug.FreeOSMemory()
	}
}

func (p *processes) describe(pid int, layout uint16) *image {
	p.serial++
	next := &image{layout: layout, serial: p.serial}
	if known := p.imageOf(pid); known != nil {
		next.serial = known.serial
	}
	for _, mapping := range p.parts.Processes.MappingsOf(libpf.PID(pid)) {
		place := mapping.FrameMapping.Value()
		next.files = append(next.files, mappedFile{
			id:    uint64(host.FileIDFromLibpf(place.File.Value().FileID)),
			start: uint64(place.Start), end: uint64(place.End), bias: uint64(mapping.Vaddr - place.Start),
		})
	}
	return next
}

func (p *processes) forget(pids ...int) {
	p.drain()
	for _, pid := range pids {
		p.mutex.Lock()
		delete(p.images, pid)
		p.mutex.Unlock()
		p.parts.Processes.Forget(libpf.PID(pid))
	}
}

// sweep stands in for the profiler's hook on exits, which would run for every process on the node.
func (p *processes) sweep() {
	var gone []int
	// Only this goroutine changes the map, so it can read it without the lock.
	for pid := range p.images {
		if syscall.Kill(pid, 0) == syscall.ESRCH {
			gone = append(gone, pid)
		}
	}
	if len(gone) > 0 {
		p.forget(gone...)
	}
}

// checkTables bounds the kernel's copies of the unwind tables, which no limit on this process covers.
func (p *processes) checkTables() {
	bytes := 0
	for size := support.StackDeltaBucketSmallest; size <= support.StackDeltaBucketLargest; size++ {
		tables := p.parts.Maps[fmt.Sprintf("exe_id_to_%d_stack_deltas", size)]
		for key, _ := tables.NextKeyBytes(nil); key != nil; key, _ = tables.NextKeyBytes(key) {
			bytes += 8 << size
		}
	}
	if bytes > maxTableBytes {
		fail(fmt.Errorf("its tables in the kernel passed %d MiB", maxTableBytes>>20))
	}
}

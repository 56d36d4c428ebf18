// Takes finished stacks, and requests to read a process, from the kernel.

package main

import (
	"encoding/binary"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"go.opentelemetry.io/ebpf-profiler/support"
	"go.opentelemetry.io/ebpf-profiler/tracer"
)

const (
	// A runtime's frames are named from its memory, so a stack must be taken before its process can exit.
	pollInterval = 20 * time.Millisecond
	// The value that a gadget hands over has the process's layout above the ticket (bpf/tracegadget/unwind.h).
	ticketBits = 48
)

type stackReader struct {
	mutex     sync.Mutex
	maps      map[string]*ebpf.Map
	ring      *ringbuf.Reader
	record    ringbuf.Record
	processes *processes
	names     *dictionary
	out       *output
}

func newStackReader(parts *tracer.Parts, known *processes, out *output) (*stackReader, error) {
	ring, err := ringbuf.NewReader(parts.Maps["trace_events"])
	if err != nil {
		return nil, err
	}
	ring.SetDeadline(time.Unix(1, 0))
	names := newDictionary(parts.Processes, out)
	return &stackReader{maps: parts.Maps, ring: ring, processes: known, names: names, out: out}, nil
}

func (s *stackReader) run() {
	for range time.Tick(pollInterval) {
		s.takeRequests()
		s.drain()
	}
}

// The kernel lists the processes that it met and could not unwind, and sets a flag that is cheaper to test than the list.
func (s *stackReader) takeRequests() {
	if s.maps["inhibit_events"].Delete(uint32(support.EventTypeGenericPID)) != nil {
		return
	}
	list := s.maps["pid_events"]
	for key, _ := list.NextKeyBytes(nil); key != nil; key, _ = list.NextKeyBytes(nil) {
		_ = list.Delete(key)
		ids := binary.NativeEndian.Uint64(key)
		s.processes.request(int(ids>>32), int(uint32(ids)))
	}
}

// drain sends every stack that the kernel had finished when it was called.
func (s *stackReader) drain() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for left := s.ring.AvailableBytes(); left > 0 && s.ring.ReadInto(&s.record) == nil; {
		// Each record has a header of eight bytes.
		left -= len(s.record.RawSample) + 8
		s.send(s.record.RawSample)
	}
	s.out.flush()
}

// A stack that is not sent is one that the agent misses, and counts.
func (s *stackReader) send(raw []byte) {
	header := (*support.Trace)(unsafe.Pointer(&raw[0]))
	words := unsafe.Slice((*uint64)(unsafe.Add(unsafe.Pointer(&raw[0]), support.Sizeof_TraceHeader)), header.Frame_data_len)
	pid := int(header.Pid)
	known := s.processes.imageOf(pid)
	if known == nil || header.Num_kernel_frames > header.Frame_data_len {
		return
	}
	if known.layout != uint16(header.Value>>ticketBits) {
		// The kernel used the tables of the program that ran under this pid before.
		s.processes.request(pid, int(header.Tid))
		return
	}
	if stack := s.names.stackOf(pid, known, words[header.Num_kernel_frames:]); stack != 0 {
		s.out.write(message{Type: "sample", Ticket: header.Value & (1<<ticketBits - 1), PID: pid, Stack: stack})
	}
}

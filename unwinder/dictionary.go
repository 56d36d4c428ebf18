// Turns the profiler's frames into the agent's. Each frame and each stack is sent once, and after that by its number.

package main

import (
	"encoding/binary"

	"go.opentelemetry.io/ebpf-profiler/libpf"
	"go.opentelemetry.io/ebpf-profiler/processmanager"
)

const (
	maxFrames = 16 << 10
	// The limit for the frames of all stacks together.
	maxStackFrames = 256 << 10
	maxTextBytes   = 400
)

// A runtime's frame means something only in the memory of its own process.
type runtimeFrame struct {
	image int
	words [4]uint64
}

type dictionary struct {
	manager     *processmanager.ProcessManager
	out         *output
	named       map[runtimeFrame][]int
	frames      map[frame]int
	stacks      map[string]int
	stackFrames int
}

func newDictionary(manager *processmanager.ProcessManager, out *output) *dictionary {
	made := &dictionary{manager: manager, out: out}
	made.clear()
	return made
}

func (d *dictionary) clear() {
	d.named, d.frames, d.stacks, d.stackFrames = map[runtimeFrame][]int{}, map[frame]int{}, map[string]int{}, 0
}

// stackOf gives the stack's number, or zero if the stack cannot be used.
func (d *dictionary) stackOf(pid int, known *image, words []uint64) int {
	if len(d.frames) > maxFrames || len(d.named) > maxFrames || d.stackFrames > maxStackFrames {
		d.clear()
		d.out.write(message{Type: "clear"})
	}
	stack := message{Type: "stack", Frames: make([]int, 0, len(words))}
	for rest := libpf.EbpfFrame(words); len(rest) > 0; rest = rest[rest.Length():] {
		if rest.Length() == 0 || int(rest.Length()) > len(rest) {
			return 0
		}
		switch raw := rest[:rest.Length()]; {
		case raw.Flags().Error():
			stack.Failure = raw.Data()
		case raw.Type().Interpreter() != libpf.Native:
			stack.Frames = append(stack.Frames, d.runtimeFrames(pid, known, raw)...)
		default:
			address := addressIn(known, raw)
			if address == 0 {
				return 0
			}
			stack.Frames = append(stack.Frames, d.numberOf(frame{Address: address, IsReturn: raw.Flags().ReturnAddress()}))
		}
	}

	key := binary.AppendUvarint(make([]byte, 0, 2*len(stack.Frames)+4), stack.Failure)
	for _, number := range stack.Frames {
		key = binary.AppendUvarint(key, uint64(number))
	}
	if d.stacks[string(key)] == 0 {
		d.stacks[string(key)] = len(d.stacks) + 1
		// A stack costs about as much as eight of its frames do.
		d.stackFrames += len(stack.Frames) + 8
		d.out.write(stack)
	}
	return d.stacks[string(key)]
}

// addressIn gives a native frame's address in its process, as the agent names frames by that. Zero means unknown.
func addressIn(known *image, raw libpf.EbpfFrame) uint64 {
	for _, file := range known.files {
		if len(raw) > 1 && file.id == raw.Variable(0) && raw.Data() >= file.start && raw.Data() <= file.end {
			return raw.Data() + file.bias
		}
	}
	return 0
}

func (d *dictionary) runtimeFrames(pid int, known *image, raw libpf.EbpfFrame) []int {
	key := runtimeFrame{image: known.serial}
	copy(key.words[:], raw)
	if numbers, isKnown := d.named[key]; isKnown {
		return numbers
	}
	runtime := raw.Type().Interpreter().String()
	frames, err := d.manager.NameFrame(libpf.PID(pid), raw)
	if err != nil {
		return []int{d.numberOf(frame{Runtime: runtime})}
	}
	numbers := make([]int, len(frames))
	for index, handle := range frames {
		found := handle.Value()
		name, file := found.FunctionName.String(), found.SourceFile.String()
		numbers[index] = d.numberOf(frame{
			Runtime: runtime,
			Name:    name[:min(len(name), maxTextBytes)],
			File:    file[max(0, len(file)-maxTextBytes):],
			Line:    uint64(found.SourceLine),
		})
	}
	d.named[key] = numbers
	return numbers
}

func (d *dictionary) numberOf(wanted frame) int {
	number, isKnown := d.frames[wanted]
	if !isKnown {
		number = len(d.frames)
		d.frames[wanted] = number
		sent := wanted
		d.out.write(message{Type: "frame", Frame: &sent})
	}
	return number
}

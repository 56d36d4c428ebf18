// The profiler guesses from single bytes whether compiled Java code has already left its frame. One guess takes the
// byte 0xc9 for the instruction `leave`, but that byte also ends common arithmetic. A hot loop can then lose its callers
// in a third of its samples. Only wrappers of native methods use `leave`, so little is lost without that guess.

package main

import (
	"errors"
	"runtime"

	"github.com/cilium/ebpf/asm"
)

const (
	leaveByte  = 0xc9
	popRBPByte = 0x5d
)

// withoutLeave turns the test for `leave` into a second one for `pop rbp`.
func withoutLeave(program asm.Instructions) (asm.Instructions, error) {
	if runtime.GOARCH != "amd64" {
		return program, nil
	}
	for index := range len(program) - 1 {
		if test := &program[index]; test.OpCode.JumpOp() == asm.JEq && test.Constant == leaveByte &&
			program[index+1].Constant == popRBPByte {
			test.Constant = popRBPByte
			return program, nil
		}
	}
	return nil, errors.New("the profiler's program for Java does not test for an epilogue as expected")
}

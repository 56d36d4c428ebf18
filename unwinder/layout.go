// Tells a process's program from the one that it executes next.

package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
)

// The index of startcode among the fields of /proc/PID/stat that follow the name. endcode and startstack come next.
const codeStartField = 23

// layoutOf gives the top bits of tg_layout_id (bpf/tracegadget/layout.h), which each stack's ticket carries too.
// The second result is false if the thread has gone, or is halfway through an exec.
func layoutOf(pid, tid int) (uint16, bool) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%d/stat", pid, tid))
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < codeStartField+3 {
		return 0, false
	}
	field := func(index int) uint64 {
		value, _ := strconv.ParseUint(string(fields[codeStartField+index]), 10, 64)
		return value
	}
	return uint16((field(2) + 3*field(0) + 5*field(1)) * 0x9e3779b97f4a7c15 >> 48), field(0) > 1
}

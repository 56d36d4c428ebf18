// Prints what Go's runtime says of addresses all over this program's code. After the release, each line has an
// offset in the file, then its frames as a profile would have them, innermost first, with tabs between.
package main

import (
	"bufio"
	"fmt"
	"io/ioutil"
	"os"
	"reflect"
	"runtime"
	_ "runtime/pprof"
	"strconv"
	"strings"
	_ "unsafe"
)

// The runtime's own profiler calls this to add the inlined callers of a stack's last address. It leaves out wrappers.
//
//go:linkname withInlinedCallers runtime/pprof.runtime_expandFinalInlineFrame
func withInlinedCallers(stack []uintptr) []uintptr

// These hold functions that must stay in the program.
var kept []interface{}

func frameAt(returnAddress uintptr) runtime.Frame {
	frame, _ := runtime.CallersFrames([]uintptr{returnAddress}).Next()
	return frame
}

func codeMapping() (start, end, offset uintptr) {
	maps, _ := ioutil.ReadFile("/proc/self/maps")
	own := reflect.ValueOf(frameAt).Pointer()
	for _, line := range strings.Split(string(maps), "\n") {
		var access string
		fmt.Sscanf(line, "%x-%x %s %x", &start, &end, &access, &offset)
		if start <= own && own < end {
			return
		}
	}
	panic("no mapping holds the code")
}

// The argument is the distance between addresses, which is a multiple of 4. Without one, see traceback.go.
func main() {
	if len(os.Args) == 1 {
		printTraceback()
		return
	}
	step, _ := strconv.Atoi(os.Args[1])
	out := bufio.NewWriter(os.Stdout)
	defer out.Flush()
	fmt.Fprintln(out, runtime.Version())
	start, end, offset := codeMapping()
	for address := start; address < end; address += uintptr(step) {
		fmt.Fprint(out, address-start+offset)
		// C code and padding have no line.
		if frameAt(address+1).Line > 0 {
			for _, returnAddress := range withInlinedCallers([]uintptr{address + 1}) {
				frame := frameAt(returnAddress)
				fmt.Fprintf(out, "\t%s %s:%d", frame.Function, frame.File, frame.Line)
			}
		}
		fmt.Fprintln(out)
	}
	runtime.KeepAlive(kept)
}

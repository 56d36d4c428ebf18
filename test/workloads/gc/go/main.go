// Collects garbage on request, and prints the runtime's own figures. Each byte of input is a command.
// It imports little, because every release and variant compiles its imports afresh.
package main

import (
	"runtime"
	"runtime/metrics"
	"syscall"
	_ "unsafe"
)

// The runtime starts a collection when this many nanoseconds have passed without one.
//
//go:linkname forcegcperiod runtime.forcegcperiod
var forcegcperiod int64

var (
	kept  [24][]byte
	stats runtime.MemStats
	// How often this program has stopped the world for another reason than a collection.
	otherStops uint64
)

func allocate() {
	done := make(chan bool)
	for worker := 0; worker < 3; worker++ {
		go func(slots [][]byte) {
			for i := 0; i < 80; i++ {
				slots[i%len(slots)] = make([]byte, 512<<10)
			}
			done <- true
		}(kept[worker*8:][:8])
	}
	for worker := 0; worker < 3; worker++ {
		<-done
	}
}

func readStats() {
	runtime.ReadMemStats(&stats)
	otherStops++
}

func dumpStacks() {
	var text [64]byte
	runtime.Stack(text[:], true)
	otherStops++
}

func awaitTimedCollection() {
	period, before := forcegcperiod, metric("/gc/cycles/automatic:gc-cycles")
	forcegcperiod = 20e6
	for metric("/gc/cycles/automatic:gc-cycles") == before {
		// The runtime's monitor sleeps while no goroutine runs, so this loop must not block.
		runtime.Gosched()
	}
	forcegcperiod = period
}

// Returns a metric's value, or the number of samples in a histogram. It is 0 in a release that lacks it.
func metric(name string) (total uint64) {
	samples := []metrics.Sample{{Name: name}}
	metrics.Read(samples)
	switch value := samples[0].Value; value.Kind() {
	case metrics.KindUint64:
		total = value.Uint64()
	case metrics.KindFloat64Histogram:
		for _, count := range value.Float64Histogram().Counts {
			total += count
		}
	}
	return total
}

// A forced collection comes first, so that none is under way or due while the figures are read.
func report() {
	runtime.GC()
	readStats()
	println(`{"pauses":`, metric("/gc/pauses:seconds"), `,"pauseTotalNs":`, stats.PauseTotalNs,
		`,"cycles":`, stats.NumGC, `,"otherStops":`, otherStops, `,"liveBytes":`, metric("/gc/heap/live:bytes"), `}`)
}

func main() {
	println("ready")
	for command := make([]byte, 1); ; {
		if count, err := syscall.Read(0, command); err == syscall.EINTR {
			continue
		} else if count <= 0 {
			return
		}
		switch command[0] {
		case 'a':
			allocate()
		case 'f':
			runtime.GC()
		case 'l':
			findLeaks()
		case 'm':
			readStats()
		case 's':
			dumpStacks()
		case 't':
			awaitTimedCollection()
		case 'r':
			report()
		}
	}
}

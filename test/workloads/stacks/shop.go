// One of several programs that do the same in different languages; rules.mk describes them.
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

var (
	pricingNs, reportingNs int64
	checksum               uint32
)

// A goroutine moves between threads, so both the clock and the name are those of the whole process.
func cpuNs() int64 {
	var usage syscall.Rusage
	syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return usage.Utime.Nano() + usage.Stime.Nano()
}

func nameThreads(name string) {
	files, _ := filepath.Glob("/proc/self/task/*/comm")
	for _, file := range files {
		os.WriteFile(file, []byte(name), 0)
	}
}

// A leaf like this has no frame, so frame pointers would skip its caller.
//
//go:noinline
func stir() {
	for n := uint32(0); n < 500000; n++ {
		checksum = checksum*31 + n
	}
}

func spend(ns int64) (spent int64) {
	for began := cpuNs(); spent < ns; spent = cpuNs() - began {
		stir()
	}
	return spent
}

func priceOrders(partNs int64) {
	pricingNs += spend(3 * partNs)
}

func writeReport(partNs int64) {
	reportingNs += spend(partNs)
}

func handleRequest(rounds, partNs int64) {
	for ; rounds > 0; rounds-- {
		priceOrders(partNs)
		writeReport(partNs)
	}
}

func serve() {
	var name string
	var rounds, partMs int64
	for {
		if _, err := fmt.Scanln(&name, &rounds, &partMs); err != nil {
			return
		}
		pricingNs, reportingNs = 0, 0
		nameThreads(name)
		handleRequest(rounds, partMs*1000000)
		nameThreads("waiting")
		fmt.Println("done", name, pricingNs, reportingNs)
	}
}

func main() {
	serve()
}

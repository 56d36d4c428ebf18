// Calls functions in each way that Go passes arguments, and prints what a probe on each should show.
// It builds with Go 1.15 and later.
package main

import (
	"fmt"
	"runtime"
	"strconv"

	"example.com/go-calls/sums"
)

type cart struct {
	owner string
	items int
}

type pair struct {
	small int8
	large int64
}

// The files that only some builds have add their calls here.
var extras []func()

var sink int

//go:noinline
func price(a, b, c int) int { return a + b + c }

//go:noinline
func twelve(a, b, c, d, e, f, g, h, i, j, k, l int) int { return a + l }

// The string does not fit in the last of x86-64's registers, so the argument after it gets that one.
//
//go:noinline
func crowded(a, b, c, d, e, f, g, h int, s string, last int) int { return len(s) + last }

//go:noinline
func mixed(weight float64, ok bool, n int32, p pair, two [2]int, data []byte, last uint16) int {
	return int(last)
}

//go:noinline
func greet(name string, times int) string { return name[:len(name)/2] }

//go:noinline
func (c *cart) add(count int) int { c.items += count; return c.items }

// Its frame is larger than a new goroutine's stack, so it starts again after that has grown.
//
//go:noinline
func big(n int) int {
	var pad [4000]int
	pad[n] = n
	runtime.Gosched()
	return pad[n] + pad[n+1]
}

// Its argument lies on a stack that moves before it returns.
//
//go:noinline
func moves(c *cart) int {
	big(1)
	c.items = 77
	return c.items
}

func sometimes(n int) int { return sink / (n + 1) }

func always(n int) int { return sink % (n + 2) }

var throughPointer = sometimes

func main() {
	fmt.Println("price", 111, -222, 333, price(111, -222, 333))
	fmt.Println("twelve", 1, 9, 10, 12, twelve(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12))
	fmt.Println("crowded", "text", 10, crowded(1, 2, 3, 4, 5, 6, 7, 8, "text", 10))
	last := mixed(1.5, true, -5, pair{-3, 1 << 40}, [2]int{6, 7}, []byte("bytes and more")[:5], 65535)
	fmt.Println("mixed", 1, -5, -3, 1<<40, "bytes", last)
	for _, name := range []string{"alice and bob"[:5], ""} {
		fmt.Printf("greet [%s] 3 [%s]\n", name, greet(name, 3))
	}
	fmt.Println("add", "bea", 4, (&cart{"bea", 1}).add(4))
	fmt.Println("subtract", 50, 8, sums.Subtract(50, 8))
	sink = sometimes(sink) + always(sink)
	fmt.Println("sometimes", 9)
	throughPointer(9)

	lines := make(chan string)
	for n := 10; n < 30; n++ {
		go func(n int) { lines <- "big " + strconv.Itoa(n) + " " + strconv.Itoa(big(n)) }(n)
		fmt.Println(<-lines)
	}
	go func() { lines <- "moves " + strconv.Itoa(moves(&cart{"cy", 0})) }()
	fmt.Println(<-lines)
	for _, extra := range extras {
		extra()
	}
}

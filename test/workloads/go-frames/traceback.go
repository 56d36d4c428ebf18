package main

import (
	"fmt"
	"runtime"
)

type cart struct{ done chan bool }

// The compiler makes a wrapper for each method that an order takes from its cart.
type order struct {
	number int
	cart
}

var checkout interface{ total() }

//go:noinline
func mark() {}

// Prints its own callers, and then calls a function on which a test can put a probe.
//
//go:noinline
func report() {
	stack := make([]uintptr, 32)
	for _, returnAddress := range stack[:runtime.Callers(2, stack)] {
		frame := frameAt(returnAddress)
		fmt.Printf("%s [%s:%d]\n", frame.Function, frame.File, frame.Line)
	}
	mark()
}

func inlinedTwice() { report() }

func inlinedOnce() { inlinedTwice() }

//go:noinline
func (c cart) total() {
	inlinedOnce()
	c.done <- true
}

//go:noinline
func run(work func()) { work() }

// Reaches `report` through the wrappers of a go statement, a method value and an embedded method.
func printTraceback() {
	done := make(chan bool)
	checkout = &order{1, cart{done}}
	go run(checkout.total)
	<-done
}

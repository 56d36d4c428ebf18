package main

// __attribute__((noinline)) long scale(long value, long factor) { return value * factor; }
import "C"

func init() {
	kept = append(kept, func() C.long { return C.scale(6, 7) })
}

package main

// __attribute__((noinline)) long scale(long value, long factor) { return value * factor; }
import "C"
import "fmt"

func init() {
	extras = append(extras, func() { fmt.Println("scale", 6, 7, C.scale(6, 7)) })
}

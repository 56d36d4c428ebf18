package main

// With cgo, C code comes before the Go code in the program.

import "C"

//go:build go1.26

package main

import _ "unsafe"

// A collection that looks for leaked goroutines stops the world to end its marking, finds more to mark, and
// has to stop it again. Other collections do that only by rare chance.
//
//go:linkname findLeaks runtime/pprof.runtime_goroutineLeakGC
func findLeaks()

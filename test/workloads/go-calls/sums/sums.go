// Package sums is in assembly, which a package that uses cgo may not have.
package sums

func Subtract(a, b int) int

//go:build go1.18
// +build go1.18

package main

import "fmt"

type list[T any] struct{ items []T }

//go:noinline
func pick[T any](index int, value T) T { return value }

//go:noinline
func (l *list[T]) push(count int, value T) int {
	l.items = append(l.items, value)
	return count
}

func init() {
	extras = append(extras, func() {
		pick(1, "one")
		pick(2, 2.5)
		fmt.Println("pick 1\npick 2")
		fmt.Println("push", (&list[string]{}).push(41, "one"))
	})
}

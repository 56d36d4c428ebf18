//go:build go1.18
// +build go1.18

package main

type list[T any] struct{ items []T }

//go:noinline
func (l *list[T]) push(item T) { l.items = append(l.items, item) }

func init() {
	kept = append(kept, new(list[struct{ rows [][2]int }]).push)
}

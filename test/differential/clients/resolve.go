// Looks up each name with Go's resolver, or with the C library's if GODEBUG says so.
package main

import (
	"fmt"
	"net"
	"os"
)

func main() {
	for _, name := range os.Args[1:] {
		if name[0] == '_' {
			fmt.Println(net.LookupSRV("", "", name))
		} else {
			fmt.Println(net.LookupHost(name))
		}
	}
}

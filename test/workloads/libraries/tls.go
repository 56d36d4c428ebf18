// For each line of input, talks to itself through crypto/tls, and prints as JSON each transfer that its calls report.
// Usage: tls PEM, a file with a key and its certificate.
package main

import (
	"bufio"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"
)

const keptBytes = 32

var (
	config    = &tls.Config{InsecureSkipVerify: true, SessionTicketsDisabled: true}
	mutex     sync.Mutex
	transfers [][]any
	running   sync.WaitGroup
)

func note(operation string, data []byte, count int) int {
	mutex.Lock()
	defer mutex.Unlock()
	if count > keptBytes {
		data = data[:keptBytes]
	} else {
		data = data[:count]
	}
	if count > 0 {
		transfers = append(transfers, []any{operation, count, string(data)})
	}
	return count
}

func spawn(work func()) {
	running.Add(1)
	go func() { defer running.Done(); work() }()
}

func pair() (*tls.Conn, *tls.Conn) {
	near, far := net.Pipe()
	return tls.Client(near, config), tls.Server(far, config)
}

func send(end *tls.Conn, text string) {
	count, _ := end.Write([]byte(text))
	note("write", []byte(text), count)
}

// The buffer is on the goroutine's stack, which the handshake inside Read moves.
func receive(end *tls.Conn) int {
	var buffer [200]byte
	count, _ := end.Read(buffer[:])
	return note("read", buffer[:], count)
}

// At some depth, it is Read or Write itself that finds the stack too small, and starts again.
//
//go:noinline
func atDepth(depth int, work func()) {
	if depth == 0 {
		work()
		return
	}
	atDepth(depth-1, work)
}

func converse(depth int) {
	client, server := pair()
	spawn(func() { atDepth(depth, func() { send(client, fmt.Sprint("GET /orders/", depth)); client.Close() }) })
	spawn(func() {
		atDepth(depth, func() {
			for receive(server) > 0 {
			}
		})
	})
}

// The reader stops after one record, so the write fails part of the way.
func writeInPart() {
	client, server := pair()
	spawn(func() { send(client, strings.Repeat("bulk", 20000)) })
	receive(server)
	server.SetReadDeadline(time.Now())
	server.NetConn().Close()
}

func isWaitingInRead() bool {
	stacks := make([]byte, 1<<16)
	for _, stack := range strings.Split(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "[select") && strings.Contains(stack, "(*Conn).Read(") {
			return true
		}
	}
	return false
}

func main() {
	certificate, err := tls.LoadX509KeyPair(os.Args[1], os.Args[1])
	if err != nil {
		panic(err)
	}
	config.Certificates = []tls.Certificate{certificate}
	for input := bufio.NewScanner(os.Stdin); ; {
		// This read begins before any trace does.
		client, server := pair()
		spawn(func() { receive(server) })
		for client.Handshake(); !isWaitingInRead(); {
			runtime.Gosched()
		}
		fmt.Fprintln(os.Stderr, "ready")
		if !input.Scan() {
			return
		}
		send(client, "awaited")
		for depth := 0; depth < 128; depth += 2 {
			converse(depth)
		}
		runtime.GC()
		writeInPart()
		running.Wait()
		json.NewEncoder(os.Stdout).Encode(transfers)
		transfers = nil
	}
}

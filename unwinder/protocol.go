// The messages between the agent and the unwinder, one JSON object to a line.
// agent/stacks/unwinder/protocol.ts explains each of them.

package main

import (
	"bufio"
	"encoding/json"
	"io"
	"os"
	"sync"
)

type request struct {
	Op        string `json:"op"`
	ID        int    `json:"id"`
	PID       int    `json:"pid"`
	Hook      string `json:"hook"`
	TicketMap uint32 `json:"ticketMap"`
	EntryMap  uint32 `json:"entryMap"`
}

type frame struct {
	Address  uint64 `json:"address,omitempty"`
	IsReturn bool   `json:"isReturn,omitempty"`
	Runtime  string `json:"runtime,omitempty"`
	Name     string `json:"name,omitempty"`
	File     string `json:"file,omitempty"`
	Line     uint64 `json:"line,omitempty"`
}

type message struct {
	Type    string `json:"type"`
	ID      int    `json:"id,omitempty"`
	PID     int    `json:"pid,omitempty"`
	Error   string `json:"error,omitempty"`
	Frame   *frame `json:"frame,omitempty"`
	Frames  []int  `json:"frames,omitempty"`
	Failure uint64 `json:"failure,omitempty"`
	Ticket  uint64 `json:"ticket,omitempty"`
	Stack   int    `json:"stack,omitempty"`
}

type output struct {
	mutex   sync.Mutex
	buffer  *bufio.Writer
	encoder *json.Encoder
}

func newOutput(to io.Writer) *output {
	buffer := bufio.NewWriterSize(to, 64<<10)
	return &output{buffer: buffer, encoder: json.NewEncoder(buffer)}
}

// write may keep the message in its buffer until the next flush.
func (o *output) write(next message) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.encoder.Encode(next) != nil {
		os.Exit(0)
	}
}

func (o *output) flush() {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.buffer.Flush() != nil {
		os.Exit(0)
	}
}

func (o *output) send(next message) {
	o.write(next)
	o.flush()
}

func (o *output) answer(id int, err error) {
	reply := message{Type: "answer", ID: id}
	if err != nil {
		reply.Error = err.Error()
	}
	o.send(reply)
}

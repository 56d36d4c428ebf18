// Receives OTLP/HTTP with the OpenTelemetry Collector's own decoder, and prints what that understood.
// Usage: otlp-receiver ADDRESS
package main

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
)

type export interface {
	json.Marshaler
	json.Unmarshaler
}

func decode(request *http.Request, into export) ([]byte, error) {
	unpacked, err := gzip.NewReader(request.Body)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(unpacked)
	if err != nil {
		return nil, err
	}
	if err := into.UnmarshalJSON(body); err != nil {
		return nil, err
	}
	return into.MarshalJSON()
}

func receive(empty func() export) http.HandlerFunc {
	return func(response http.ResponseWriter, request *http.Request) {
		understood, err := decode(request, empty())
		if err != nil {
			http.Error(response, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Printf("{\"key\":%q,\"export\":%s}\n", request.Header.Get("X-Key"), understood)
		fmt.Fprint(response, "{}")
	}
}

func main() {
	http.Handle("POST /v1/logs", receive(func() export { return plogotlp.NewExportRequest() }))
	http.Handle("POST /v1/metrics", receive(func() export { return pmetricotlp.NewExportRequest() }))
	listener, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	log.Print("listening on ", listener.Addr())
	log.Fatal(http.Serve(listener, nil))
}

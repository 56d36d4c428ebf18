package main

import (
	"flag"
	"log"
	"net"
	"net/http"
	"sync/atomic"

	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
)

var (
	faults         = flag.Int64("faults", 0, "the pipeline fails this many requests first")
	faultCode      = flag.Uint("fault-code", uint(codes.Unavailable), "the gRPC code of those failures")
	faultMessage   = flag.String("fault-message", "the queue is full", "their message")
	retryAfter     = flag.Duration("retry-after", 0, "the wait that they ask for")
	partialMessage = flag.String("partial", "", "run a fake that rejects two items of each request, with this message")
	requests       atomic.Int64
)

// injectedFault fails as a pipeline does. The real receiver turns that into a status, headers and a body.
func injectedFault() error {
	if requests.Add(1) > *faults {
		return nil
	}
	fault := status.New(codes.Code(*faultCode), *faultMessage)
	if *retryAfter > 0 {
		fault = must(fault.WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(*retryAfter)}))
	}
	return fault.Err()
}

type answer interface {
	MarshalJSON() ([]byte, error)
	MarshalProto() ([]byte, error)
}

func answerWith(body answer) http.HandlerFunc {
	return func(response http.ResponseWriter, request *http.Request) {
		contentType, marshal := request.Header.Get("Content-Type"), body.MarshalProto
		if contentType == "application/json" {
			marshal = body.MarshalJSON
		}
		response.Header().Set("Content-Type", contentType)
		response.Write(must(marshal()))
	}
}

// servePartialSuccess is a fake, because the Collector's receiver never accepts a request in part. Vendors'
// receivers do. The answers are still encoded by the Collector's library.
func servePartialSuccess(address string) error {
	logs, metrics := plogotlp.NewExportResponse(), pmetricotlp.NewExportResponse()
	logs.PartialSuccess().SetRejectedLogRecords(2)
	logs.PartialSuccess().SetErrorMessage(*partialMessage)
	metrics.PartialSuccess().SetRejectedDataPoints(2)
	metrics.PartialSuccess().SetErrorMessage(*partialMessage)
	http.Handle("POST /v1/logs", answerWith(logs))
	http.Handle("POST /v1/metrics", answerWith(metrics))
	listener := must(net.Listen("tcp", address))
	log.Printf(`{"endpoint":%q}`, listener.Addr())
	return http.Serve(listener, nil)
}

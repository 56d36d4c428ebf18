# A program that prints Go's own frames for its addresses. test/runtimes/source-frames.spec.ts builds it with other releases.
GO_FRAMES_SOURCES := $(wildcard go-frames/*.go) go-frames/go.mod go-calls/build
NAMES += go-frames-current go-frames-1.19

$(OUT)/go-frames-current: $(GO_FRAMES_SOURCES)
	SOURCES=go-frames go-calls/build $(abspath ../../scripts/go) cgo+pie+stripped $@
$(OUT)/go-frames-1.19: $(GO_FRAMES_SOURCES)
	SOURCES=go-frames go-calls/build "$$(gc/go/fetch-go 1.19.13)" stripped $@

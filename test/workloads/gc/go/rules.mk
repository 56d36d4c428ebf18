# Builds of the Go workload by the project's own Go. test/runtimes/go.spec.ts builds it with other releases.
GO_GC_SOURCES := $(wildcard gc/go/*.go) gc/go/go.mod gc/go/build
NAMES += $(addprefix go-gc-,stripped pie+stripped cgo+pie+strip) go-symbols-amd64 go-symbols-arm64

$(OUT)/go-gc-%: $(GO_GC_SOURCES)
	cp "$$(gc/go/build default $*)" $@
$(OUT)/go-symbols-%: $(GO_GC_SOURCES)
	cp "$$(gc/go/build default plain $*)" $@

# Every target installs what it needs. Slow builds are kept in CACHE, outside the checkout.
SHELL := /bin/bash
.DELETE_ON_ERROR:
.DEFAULT_GOAL := build
MAKEFLAGS += --no-print-directory

CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/tracegadget
CLANG ?= clang-16
export TRACEGADGET_CACHE := $(CACHE)

TOOLS := node_modules/.bin
NODE := $(TOOLS)/node
# Tools start with `env node`, which must find the pinned release.
RUN := PATH="$(CURDIR)/$(TOOLS):$$PATH"
MACHINE := $(shell uname -m)
ARCH := $(if $(filter aarch64,$(MACHINE)),arm64,amd64)
OTHER_ARCH := $(if $(filter aarch64,$(MACHINE)),amd64,arm64)
KERNEL_HEADERS := -idirafter /usr/include/$(MACHINE)-linux-gnu
NODE_PACKAGE := node-linux-$(if $(filter aarch64,$(MACHINE)),arm64,x64)
LIBBPF := $(CACHE)/libbpf-$(firstword $(shell { cat scripts/build-libbpf; echo "$(LIBBPF_SRC)"; } | cksum))

BUILD_PACKAGES := g++ $(CLANG) llvm-16 libelf-dev zlib1g-dev pkg-config python3 xz-utils \
	linux-libc-dev-$(OTHER_ARCH)-cross \
	$(if $(shell command -v npm),,npm)
DEMO_PACKAGES := openjdk-17-jdk-headless python3
UNIT_PACKAGES := bpftool musl-tools openssl systemtap-sdt-dev
LIBRARY_PACKAGES := libjemalloc-dev libgoogle-perftools-dev libmimalloc-dev libgnutls28-dev libnss3-dev android-libboringssl-dev
TEST_PACKAGES := $(DEMO_PACKAGES) $(UNIT_PACKAGES) $(LIBRARY_PACKAGES) libpython3-dev libfuse3-dev busybox-static \
	libc6-$(OTHER_ARCH)-cross bpftrace iproute2 tshark docker-registry skopeo libssl-dev python3-gevent \
	tmux runc crun patch
DIFFERENTIAL_PACKAGES := curl git procps iptables dnsmasq-base valgrind
BENCH_PACKAGES := libbpf-tools bpfcc-tools linux-perf
CONSUMER_PACKAGES := chromium prometheus
CLUSTER_PACKAGES := $(TEST_PACKAGES) prometheus containerd containernetworking-plugins iptables \
	conntrack socat
NODES_PACKAGES := qemu-system-x86 mmdebstrap e2fsprogs

SOURCE_FOLDERS := base crds stream probes oci catalogue kube agent operator plugin
SOURCES := $(shell find $(SOURCE_FOLDERS) -name '*.ts' ! -name '*.spec.ts')
RUNTIME_HEADERS := $(wildcard agent/runtimes/*.h agent/runtimes/*/*.h)
BPF_HEADERS := $(wildcard bpf/*.h bpf/*/*.h gadgets/*/*.h) $(RUNTIME_HEADERS)
gadget_files = $(foreach name,$(patsubst %/gadget.yaml,%,$(wildcard $(1)/*/gadget.yaml)),\
	build/$(name)/gadget.yaml build/$(name)/program.bpf.o)
MANIFESTS := $(addprefix build/,$(wildcard gadgets/*/gadget.yaml))
OUTPUTS := build/plugin.cjs build/manifests.checked build/addon.node build/file-helper build/include build/runtimes $(call gadget_files,gadgets) \
	$(patsubst %.c,build/%.o,$(wildcard bpf/*.bpf.c))
UNWINDER_OUTPUTS := build/unwinder build/unwinder-licenses/notices.txt
UNWINDER_MODULE := build/unwinder-module
GOFMT = "$$(scripts/go env GOROOT)/bin/gofmt"

.PHONY: build build-without-unwinder outputs generate format lint lint-typescript lint-go check fixture-gadgets fixtures other-runtimes test test-gadget test-binaries test-local test-differential test-runtimes test-stacks test-why test-registry test-consumers consumers test-dist dist test-vm test-kernels test-cluster test-nodes test-outages test-platforms soak bench bench-scale demo demo-cluster \
	rootfs rootfs-bpftrace image image-bpftrace test-images cluster-images cluster-up nodes-up cluster-down clean

build:
	@scripts/install-packages $(BUILD_PACKAGES)
	@$(MAKE) -s -j$(shell nproc) $(UNWINDER_OUTPUTS) outputs

# This needs no Go. An outdated unwinder is removed, because the new agent might misread it.
build-without-unwinder:
	@scripts/install-packages $(BUILD_PACKAGES)
	@$(MAKE) -q build/unwinder || rm -f build/unwinder
	@$(MAKE) -s -j$(shell nproc) outputs

outputs: $(OUTPUTS)

node_modules/.installed: package.json package-lock.json
	scripts/install-modules $(NODE_PACKAGE)
	@touch $@

$(LIBBPF)/libbpf.a:
	scripts/build-libbpf $(LIBBPF)

build/%.bpf.o: %.bpf.c $(BPF_HEADERS) $(LIBBPF)/libbpf.a
	@mkdir -p $(@D)
	$(CLANG) -target bpf -mcpu=v3 -O2 -g -Wall -Werror -fdebug-compilation-dir=. \
		-D__TARGET_ARCH_$(if $(filter aarch64,$(MACHINE)),arm64,x86) \
		-Ibpf -Iagent -I$(LIBBPF)/include $(KERNEL_HEADERS) -c $< -o $@
	$(subst clang,llvm-strip,$(CLANG)) -g $@

# What `gadget build` compiles against.
build/include: $(wildcard bpf/*.h bpf/*/*.h) $(RUNTIME_HEADERS) $(LIBBPF)/libbpf.a
	@rm -rf $@ && mkdir -p $@
	cp -r bpf/tracegadget.h bpf/tracegadget $(LIBBPF)/include/bpf $@
	cd agent && cp --parents $(RUNTIME_HEADERS:agent/%=%) ../$@

# The runtimes' data, which the plugin and the operator read too.
build/runtimes: $(wildcard agent/runtimes/*/*.yaml agent/runtimes/*/*.d)
	@rm -rf $@ && mkdir -p $@
	cd agent && cp --parents $(^:agent/%=%) ../build

build/%/gadget.yaml: %/gadget.yaml
	@install -D -m 644 $< $@

build/manifests.checked: $(MANIFESTS) build/runtimes scripts/check-manifests.ts node_modules/.installed \
		$(filter base/% crds/% stream/% catalogue/%,$(SOURCES))
	$(NODE) scripts/check-manifests.ts $(MANIFESTS)
	@touch $@

build/native/%.o: agent/linux/native/%.cc $(wildcard agent/linux/native/*.h) $(LIBBPF)/libbpf.a node_modules/.installed
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -O2 -fPIC -fvisibility=hidden -Wall -Wextra -Werror -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS \
		-isystem node_modules/$(NODE_PACKAGE)/include/node -isystem node_modules/node-addon-api \
		-isystem $(LIBBPF)/include -c $< -o $@

build/addon.node: $(patsubst agent/linux/%.cc,build/%.o,$(wildcard agent/linux/native/*.cc))
	$(CXX) -shared -s -Wl,--exclude-libs,ALL $^ $(LIBBPF)/libbpf.a -lelf -lz -o $@

build/file-helper: agent/linux/native/helper/file-helper.cc agent/linux/native/descriptors.h
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -O2 -s -fno-exceptions -Wall -Wextra -Werror -Wl,--as-needed $< -o $@

# The folders are listed too, so that removing a file counts as a change.
build/unwinder: $(shell find unwinder) scripts/build-unwinder scripts/go
	GOARCH=$(ARCH) scripts/build-unwinder $(UNWINDER_MODULE) $@

build/unwinder-licenses/notices.txt: build/unwinder scripts/unwinder-licenses.ts node_modules/.installed
	$(NODE) scripts/unwinder-licenses.ts $(UNWINDER_MODULE) $< $(@D)

build/plugin.cjs: $(SOURCES) scripts/bundle.ts node_modules/.installed
	$(NODE) scripts/bundle.ts

generate: node_modules/.installed build/runtimes
	$(NODE) scripts/generate.ts

.PHONY: picture
picture: build
	$(NODE) scripts/draw-readme-picture.ts

format: node_modules/.installed
	$(RUN) biome check --write
	$(GOFMT) -w unwinder

lint: lint-typescript lint-go

lint-typescript: build-without-unwinder
	$(RUN) biome ci
	$(RUN) oxlint --type-aware --deny-warnings
	$(RUN) tsc
	$(RUN) tsc -p plugin/output/html/browser

# Our additions compile only inside the profiler's packages. With the build's flags, vet reuses what the build compiled.
lint-go: build/unwinder
	$(GOFMT) -d unwinder
	CGO_ENABLED=0 GOWORK=off scripts/go -C $(UNWINDER_MODULE) vet -mod=vendor -trimpath . \
		$(addprefix go.opentelemetry.io/ebpf-profiler/,$(shell find unwinder/_additions -name '*.go' -printf '%P\n' | xargs dirname | sort -u))

# The quick loop needs neither root nor Go, so it leaves out the unwinder and the tests that read workloads or load programs.
check:
	@scripts/install-packages $(BUILD_PACKAGES) $(UNIT_PACKAGES)
	@$(MAKE) lint-typescript fixture-gadgets
	$(RUN) vitest run --project unit

fixture-gadgets: build-without-unwinder
	@$(MAKE) -s $(call gadget_files,test/gadgets) $(call gadget_files,examples/gadgets)

fixtures: fixture-gadgets
	@$(MAKE) -s $(UNWINDER_OUTPUTS)
	@scripts/install-packages $(TEST_PACKAGES)
	@$(MAKE) -s build/test/vm/callee.bpf.o
	@$(MAKE) -s -C test/workloads CLANG=$(CLANG) OUT=$(CURDIR)/build/test/workloads

other-runtimes:
	@for kind in python python-3.15 jdk; do test/workloads/fetch-runtimes $$kind >/dev/null || exit; done
	@for package in openjdk=8.0.472 openjdk=21.0.10 'python=3.14.8=*_cp314' 'python=3.14.7=*_cp314t'; do \
		test/workloads/fetch-conda "$$package" >/dev/null || exit; done
	@test/workloads/gc/node/fetch debian trixie >/dev/null
	@test/workloads/gc/dotnet/build >/dev/null

test: lint
	@$(RUN) scripts/test-all

test-gadget:
	@$(RUN) scripts/test-gadget "$$G"

test-binaries: fixtures
	$(RUN) vitest run --project binaries

test-local: fixtures other-runtimes
	$(RUN) vitest run --project unit --project binaries --project kernel

test-differential: fixtures other-runtimes
	@scripts/install-packages $(DIFFERENTIAL_PACKAGES)
	@test/differential/fetch-programs >/dev/null
	$(RUN) vitest run --project differential

test-runtimes: fixtures
	@scripts/install-packages rustc
	@rm -f build/runtime-rows.jsonl
	$(RUN) RUNTIME_ROWS=$(CURDIR)/build/runtime-rows.jsonl vitest run --project runtimes
	$(NODE) scripts/write-runtime-table.ts build/runtime-rows.jsonl

test-stacks: fixtures cluster-images
	@scripts/install-packages rustc qemu-system-x86
	@$(MAKE) -s -C test/workloads OUT=$(CURDIR)/build/test/workloads $(CURDIR)/build/test/workloads/shop-rust
	@$(RUN) test/stacks/run-tests

test-why: fixtures cluster-images
	@$(RUN) test/why/run-tests

test-registry: fixtures
	$(RUN) vitest run --project registry

test-consumers: consumers
	$(RUN) vitest run --project consumers

consumers: fixtures build/test/otlp-receiver
	@scripts/install-packages $(CONSUMER_PACKAGES)
	@scripts/go tool -n pprof >/dev/null

build/test/otlp-receiver: $(wildcard test/otlp-receiver/*)
	CGO_ENABLED=0 scripts/go -C test/otlp-receiver build -buildvcs=false -ldflags '-s -w' -o $(CURDIR)/$@

test-dist: dist fixtures
	$(RUN) vitest run --project dist

test-vm: fixtures rootfs-bpftrace
	@scripts/install-packages qemu-system-x86
	$(RUN) vitest run --project vm

test-kernels: fixtures rootfs-bpftrace
	@scripts/install-packages qemu-system-x86 qemu-system-arm
	@$(RUN) test/vm/build-arm64 dist/rootfs-arm64
	$(RUN) vitest run --project all-kernels

# Uses TEST_KUBECONFIG if set, else a test cluster that lasts for this run.
test-cluster: fixtures
	@test/registry/build-cosign >/dev/null
	$(RUN) test/cluster/run-tests

# A cluster whose second node is a virtual machine with systemd. Emulation is too slow for `make test`.
test-nodes: fixtures
	$(RUN) test/nodes/run-tests

# These tests wait out real leases and back-offs, which is too slow for `make test`.
test-outages: fixtures
	$(RUN) PROJECTS=outages test/cluster/run-tests

# Each of these tests installs the chart anew, which is too slow for `make test`.
test-platforms: fixtures
	@scripts/install-packages ipset
	@test/cluster/build-kube-router >/dev/null
	$(RUN) PROJECTS=platforms test/cluster/run-tests

soak: fixtures
	$(RUN) SOAK=1 vitest run --project kernel leaks
	$(RUN) SOAK=1 test/cluster/run-tests endurance

bench: fixtures
	@scripts/install-packages $(BENCH_PACKAGES)
	@$(RUN) bench/run $(PARTS)

bench-scale:
	@$(RUN) bench/run-scale 100 1000

demo: build-without-unwinder
	@scripts/install-packages $(DEMO_PACKAGES)
	@scripts/demo

demo-cluster: cluster-up
	@scripts/demo-cluster

rootfs: build
	@scripts/assemble-rootfs dist/rootfs

image: rootfs
	@$(NODE) scripts/pack-image.ts dist/rootfs dist/image.tar

rootfs-bpftrace: rootfs
	@scripts/add-bpftrace dist/rootfs dist/rootfs-bpftrace

image-bpftrace: rootfs-bpftrace
	@$(NODE) scripts/pack-image.ts dist/rootfs-bpftrace dist/image-bpftrace.tar -bpftrace

dist: image
	@$(RUN) scripts/make-dist

test-images: fixtures build/test/otlp-receiver
	@$(NODE) test/cluster/build-images.ts

cluster-images: image image-bpftrace test-images
	@scripts/install-packages $(CLUSTER_PACKAGES)

# Building them again would pull the image's files from under the VM tests.
cluster-up: $(if $(CLUSTER_IMAGES_READY),,cluster-images)
	@$(RUN) test/cluster/up

nodes-up: $(if $(CLUSTER_IMAGES_READY),,cluster-images)
	@[[ $(MACHINE) == x86_64 ]] || { echo "The systemd node needs an x86-64 machine." >&2; exit 1; }
	@scripts/install-packages $(NODES_PACKAGES)
	@for part in build-root build-containerd fetch-runc; do test/nodes/$$part >/dev/null || exit; done
	@$(RUN) SYSTEMD_NODE=1 test/cluster/up

cluster-down:
	@test/cluster/down

clean: cluster-down
	rm -rf build dist

# Programs whose true behaviour the tests know. The top Makefile sets OUT and CLANG.
SHELL := /bin/bash
.DELETE_ON_ERROR:

JDK := $(firstword $(wildcard /usr/lib/jvm/java-17-openjdk-*))
PYTHON := $(realpath /usr/bin/python3)
PYTHON_LIBRARY := lib$(notdir $(PYTHON))
LIBRARIES := /usr/lib/$(shell $(CC) -print-multiarch)
WITHOUT_PROBES := objcopy --remove-section .note.stapsdt

# How each build of usdt-forms.c is made.
FORMS_gcc-O0 := $(CC) -O0
FORMS_gcc-O2 := $(CC) -O2
FORMS_gcc-fixed := $(CC) -O2 -fno-pie -no-pie
FORMS_gcc-static := $(CC) -Os -fno-pie -static
FORMS_clang-O0 := $(CLANG) -O0
FORMS_clang-O2 := $(CLANG) -O2
FORMS_clang-fixed := $(CLANG) -O2 -fno-pie -no-pie
FORMS := $(addprefix forms-,gcc-O0 gcc-O2 gcc-fixed gcc-static clang-O0 clang-O2 clang-fixed shared)

# How each build of exits.c is made.
EXITS_gcc := $(CC) -O2
EXITS_gcc-O0 := $(CC) -O0
EXITS_gcc-stripped := $(CC) -O2 -rdynamic -s -fno-plt $(if $(filter x86_64,$(shell uname -m)),-fcf-protection)
EXITS_gcc-static := $(CC) -O2 -fno-pie -static
EXITS_clang := $(CLANG) -Os
EXITS_clang-fixed := $(CLANG) -O2 -fno-pie -no-pie
EXITS_musl := musl-gcc -O2 -fno-asynchronous-unwind-tables
EXITS := $(addprefix exits-,gcc gcc-O0 gcc-stripped gcc-static clang clang-fixed musl)

NAMES := $(FORMS) $(EXITS) goroutines survivor greenlets.py \
	busy disk leaky calls throws ticker sharer libtick.so server-1 server-2 server-musl opener storm bystander impostor stalling-fs ticker-spread $(if $(filter x86_64,$(shell uname -m)),open32) \
	leaderless leaderless-twin no-frame-pointers no-frame-pointers-musl \
	conventions go-calls-cgo go-calls-stripped go-calls-arm64 plugin-1.so plugin-2.so plugin-3.so Probed.class \
	python-gc-probes python-other-probes python-symbols python-stripped python-shared python-opaque \
	transfers $(if $(filter x86_64,$(shell uname -m)),transfers32) \
	gc_load.py churn.py allocate.py serve-orders.py timed_rounds.py GcLoad.class Stops.class Churn.class Allocate.class jre jre-symbols jre-bare

# Each runtime adds its own workloads to NAMES.
.DEFAULT_GOAL := all
-include $(wildcard gc/*/rules.mk)
include libraries/rules.mk
include names/rules.mk
include confined/rules.mk
include go-frames/rules.mk
include inlined/rules.mk
include stacks/rules.mk
include orders/rules.mk
include locks/rules.mk

# What a workload holds depends on its flags here.
.EXTRA_PREREQS := Makefile

all: $(addprefix $(OUT)/,$(NAMES))
$(addprefix $(OUT)/,$(NAMES)): | $(OUT)
$(OUT):
	mkdir -p $@

$(OUT)/busy: busy.c
	$(CC) -O0 $< -o $@
# At fixed addresses, which therefore name one function before an exec and another after it.
$(OUT)/leaderless $(OUT)/leaderless-twin: leaderless.c
	$(CC) -O0 -fno-pie -no-pie -pthread -DNAP_NAME=$(if $(findstring twin,$@),nap_of_twin,nap_of_first) $< -o $@
$(OUT)/no-frame-pointers: no-frame-pointers.c
	$(CC) -O2 -fomit-frame-pointer $< -Wl,-rpath,'$$ORIGIN/own-libc' -o $@
$(OUT)/no-frame-pointers-musl: no-frame-pointers.c
	musl-gcc -O2 -fomit-frame-pointer -idirafter /usr/include/$(shell uname -m)-linux-gnu $< -o $@
$(OUT)/disk: disk.c
	$(CC) -O2 $< -o $@
# With a C library of its own, so that probes on malloc slow nothing else on the machine.
$(OUT)/leaky: leaky.c
	install -D $(LIBRARIES)/libc.so.6 $(OUT)/own-libc/libc.so.6
	$(CC) -O0 -fno-builtin -pthread $< -Wl,-rpath,'$$ORIGIN/own-libc' -o $@
$(OUT)/calls: calls.c
	$(CC) -O1 -w -fno-omit-frame-pointer -pthread $< -o $@
$(OUT)/throws: throws.cc
	$(CXX) -O2 $< -o $@
$(OUT)/exits-%: exits.c
	$(EXITS_$*) $< -o $@
$(OUT)/goroutines: goroutines.go
	CGO_ENABLED=0 ../../scripts/go build -o $@ $<
$(OUT)/go-calls-%: $(wildcard go-calls/*.* go-calls/*/*) go-calls/build
	go-calls/build $(abspath ../../scripts/go) $* $@ $(filter arm64,$*)
$(OUT)/conventions: conventions.c $(OUT)/leaky
	$(CC) -O2 -fipa-cp-clone $< -Wl,-rpath,'$$ORIGIN/own-libc' -o $@
$(OUT)/plugin-%.so: plugin.c plugin.map
	$(CC) -O2 -shared -fPIC -DVARIANT=$* -Wl,--version-script=plugin.map $< -o $@
$(OUT)/survivor: survivor.cc $(OUT)/leaky
	cp $(LIBRARIES)/libssl.so.3 $(LIBRARIES)/libstdc++.so.6 $(OUT)/own-libc/
	$(CXX) -O2 -pthread $< -lssl -lcrypto -Wl,-rpath,'$$ORIGIN/own-libc' -o $@
$(OUT)/forms-shared: usdt-forms.c
	$(CC) -O2 -shared -fPIC $< -o $(OUT)/libforms.so
	$(CC) -L$(OUT) -lforms -Wl,-rpath,'$$ORIGIN' -o $@
$(OUT)/forms-%: usdt-forms.c
	$(FORMS_$*) $< -o $@
$(OUT)/ticker: ticker.c tick.c
	$(CC) -O2 $^ -o $@
# With its probe's two sites on different pages.
$(OUT)/ticker-spread: ticker.c tick.c
	$(CC) -O2 -DSPREAD $^ -o $@
$(OUT)/sharer: sharer.c
	$(CC) -O2 -pthread $< -o $@
$(OUT)/libtick.so: tick.c
	$(CC) -O2 -shared -fPIC $< -o $@
$(OUT)/server-musl: server.c
	musl-gcc -O2 -DVARIANT=3 $< -o $@
$(OUT)/server-%: server.c
	$(CC) -O2 -static -fno-toplevel-reorder -DVARIANT=$* $< -o $@
$(OUT)/opener $(OUT)/storm $(OUT)/bystander $(OUT)/impostor: $(OUT)/%: %.c
	musl-gcc -O2 -static $< -o $@
# With the library inside, as the test images lack it.
$(OUT)/stalling-fs: stalling-fs.c
	$(CC) -O2 -pthread $< -l:libfuse3.a -o $@
$(OUT)/transfers: transfers.c
	$(CC) -O1 -static $< -o $@
$(OUT)/transfers32: transfers.c
	$(CC) -O1 -m32 -static -nostdlib -fno-pie -no-pie -e main -idirafter /usr/include/x86_64-linux-gnu $< -o $@
$(OUT)/open32: open32.c
	musl-gcc -O2 -static -no-pie -fno-pie $< -o $@

$(OUT)/python-gc-probes: fake-python.c
	$(CC) -rdynamic -DGC_PROBES $< -o $@
$(OUT)/python-other-probes: fake-python.c
	$(CC) -rdynamic $< -o $@
# Real interpreters. Like the full python image: symbols, but no probes.
$(OUT)/python-symbols: python-main.c
	$(CC) -no-pie -rdynamic $< $(LIBRARIES)/$(PYTHON_LIBRARY).a -lexpat -lz -lm -o $@
	$(WITHOUT_PROBES) $@
# Like the slim and Alpine images: neither, first in a profile-optimised executable, then in a library.
$(OUT)/python-stripped:
	$(WITHOUT_PROBES) --strip-all $(PYTHON) $@
$(OUT)/python-shared: python-main.c
	$(WITHOUT_PROBES) --strip-all $(LIBRARIES)/$(PYTHON_LIBRARY).so.1.0 $(OUT)/$(PYTHON_LIBRARY).so.1.0
	$(CC) $< $(OUT)/$(PYTHON_LIBRARY).so.1.0 -Wl,-rpath,'$$ORIGIN' -o $@
# Without even the text by which the collector is located.
$(OUT)/python-opaque: $(OUT)/python-stripped
	LC_ALL=C sed 's/gc: collecting generation/gc: COLLECTING generation/' $< >$@
	chmod +x $@

vpath % ../../examples/workloads
$(OUT)/%.py: %.py
	cp $< $@
# These also run on JDK 8.
$(OUT)/GcLoad.class $(OUT)/Probed.class: JAVAC_FLAGS := --release 8
$(OUT)/%.class: %.java
	$(JDK)/bin/javac $(JAVAC_FLAGS) -d $(OUT) $<

$(OUT)/jre:
	rm -rf $@ $@.new
	$(JDK)/bin/jlink --add-modules jdk.management,jdk.jfr --no-header-files --no-man-pages --output $@.new
	cp --remove-destination $(JDK)/lib/server/libjvm.so $@.new/lib/server/
	mv $@.new $@
$(OUT)/jre-symbols: STRIP :=
$(OUT)/jre-bare: STRIP := --strip-all
$(OUT)/jre-symbols $(OUT)/jre-bare: $(OUT)/jre
	rm -rf $@ $@.new
	cp -al $< $@.new
	rm $@.new/lib/server/libjvm.so
	$(WITHOUT_PROBES) $(STRIP) $</lib/server/libjvm.so $@.new/lib/server/libjvm.so
	mv $@.new $@

# The same program in each language, for the tests of stacks. None is built or started with a flag that helps a profiler.
#
# Each reads orders from stdin. For `NAME ROUNDS PART_MS` it names its thread NAME, and in each round spends three
# parts of CPU time under priceOrders and one under writeReport. It then prints `done NAME` with the nanoseconds that
# its own clock measured under each. The callers are main, serve, handleRequest, one of those two, and spend.
NAMES += $(addprefix shop,-c -musl -cxx -go .py .cjs -classes) interruptions
WITHOUT_FRAME_POINTERS := -O2 -fomit-frame-pointer

$(OUT)/shop-c: stacks/shop.c
	$(CC) $(WITHOUT_FRAME_POINTERS) $< -o $@
$(OUT)/shop-musl: stacks/shop.c
	musl-gcc $(WITHOUT_FRAME_POINTERS) $< -o $@
$(OUT)/shop-cxx: stacks/shop.cc
	$(CXX) $(WITHOUT_FRAME_POINTERS) $< -o $@
$(OUT)/shop-go: stacks/shop.go stacks/build-go
	stacks/build-go ../../scripts/go $@
$(OUT)/shop.py $(OUT)/shop.cjs: $(OUT)/%: stacks/%
	cp $< $@
$(OUT)/shop-classes: stacks/Shop.java
	$(JDK)/bin/javac --release 8 -d $@ $<
	touch $@
$(OUT)/interruptions: stacks/interruptions.c
	$(CC) $(WITHOUT_FRAME_POINTERS) $< -o $@
# Only `make test-stacks` asks for this one, and installs Debian's compiler for it.
$(OUT)/shop-rust: stacks/shop.rs
	/usr/bin/rustc --edition 2021 -O $< -o $@

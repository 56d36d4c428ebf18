# One program, with its symbols kept in each of the ways that distributions use.
SHOP = $(CXX) -O2 -fipa-cp-clone -fno-omit-frame-pointer -fno-optimize-sibling-calls \
	-Wl,--export-dynamic-symbol=probed,--export-dynamic-symbol=sized
SHOPS := shop shop-other-build shop-without-id shop-ibt
NAMES += $(SHOPS) shop-mini shop-stripped shop-without-id-stripped shop-other-build-stripped

SHOP_shop-other-build := -DBUILD=5
SHOP_shop-without-id := -DBUILD=3 -Wl,--build-id=none
SHOP_shop-ibt := -DBUILD=3 $(if $(filter x86_64,$(shell uname -m)),-fcf-protection -z ibtplt)

$(addprefix $(OUT)/,$(SHOPS)): $(OUT)/%: names/shop.cc
	$(SHOP) $(or $(SHOP_$*),-DBUILD=3) $< -o $@
# This also leaves the debug file, under the name that the stripped program gives for it.
$(OUT)/shop-stripped $(OUT)/shop-without-id-stripped $(OUT)/shop-other-build-stripped: %-stripped: %
	objcopy --only-keep-debug $< $<.debug
	objcopy --strip-all --add-gnu-debuglink=$<.debug $< $@
# As in Fedora, the packed symbols are those that .dynsym lacks.
$(OUT)/shop-mini: $(OUT)/shop
	objcopy --only-keep-debug --strip-symbol=probed --strip-symbol=sized $< $@.symbols
	xz --force $@.symbols
	objcopy --strip-all --add-section .gnu_debugdata=$@.symbols.xz $< $@

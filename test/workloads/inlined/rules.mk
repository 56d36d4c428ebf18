# One program with inlined calls, in each form of debugging information.
INLINED_gcc := $(CXX) -g
INLINED_gcc-4-zlib := $(CXX) -gdwarf-4 -gz=zlib -no-pie
INLINED_gcc-lto := $(CXX) -g -flto
INLINED_clang := $(CLANG) --driver-mode=g++ -g
NAMES += $(addprefix inlined-,gcc gcc-4-zlib gcc-lto clang)

$(OUT)/inlined-%: inlined/cart.cc inlined/tax.cc inlined/cart.h inlined/rules.mk
	$(INLINED_$*) -O2 -ffunction-sections -Wl,--gc-sections $(filter %.cc,$^) -o $@

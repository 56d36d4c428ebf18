# The workloads of trace-malloc and trace-ssl, in each way of linking their libraries. They load copies of the machine's
# libraries, since a probe on a shared file would slow every program that uses it.
OWN_LIBRARIES := $(OUT)/own-libraries
COPIED := libc.so.6 libstdc++.so.6 libjemalloc.so.2 libtcmalloc_minimal.so.4 libmimalloc.so.2 libssl.so.3 libgnutls.so.30 libssl3.so
WITH_COPIES := -Wl,--disable-new-dtags,-rpath,'$$ORIGIN/own-libraries'

AS_C := -O2 -fno-builtin -pthread libraries/allocations.c
AS_CXX := -std=c++17 -x c++ $(AS_C) -x none
HEAP_glibc := $(CXX) $(AS_CXX) -DWITH_PVALLOC $(WITH_COPIES)
HEAP_glibc-static := $(CXX) $(AS_CXX) -DWITH_PVALLOC -static
HEAP_stripped := $(CC) $(AS_C) -static -s
HEAP_musl := musl-gcc $(AS_C) -Wl,--dynamic-linker=$(OWN_LIBRARIES)/ld-musl-$(shell uname -m).so.1
HEAP_musl-static := musl-gcc $(AS_C) -static
HEAP_je := $(CXX) $(AS_CXX) -DWITH_JEMALLOC -ljemalloc $(WITH_COPIES)
HEAP_je-static := $(CXX) $(AS_CXX) -DWITH_JEMALLOC -l:libjemalloc_pic.a $(WITH_COPIES)
HEAP_je_ := $(CC) $(AS_C) -DWITH_JEMALLOC -DPREFIX=je_ $(OUT)/jemalloc-je_.a -lm $(WITH_COPIES)
HEAP__rjem_ := $(CC) $(AS_C) -DWITH_JEMALLOC -DPREFIX=_rjem_ $(OUT)/jemalloc-_rjem_.a -lm $(WITH_COPIES)
HEAP_tc := $(CXX) $(AS_CXX) -DWITH_TCMALLOC -DWITH_PVALLOC -ltcmalloc_minimal $(WITH_COPIES)
HEAP_tc-static := $(CXX) $(AS_CXX) -DWITH_TCMALLOC -DWITH_PVALLOC -static -ltcmalloc_minimal
HEAP_mi := $(CXX) $(AS_CXX) -DWITH_MIMALLOC -lmimalloc $(WITH_COPIES)
HEAPS := $(addprefix heap-,glibc glibc-static stripped musl musl-static je je-static je_ _rjem_ tc tc-static mi)
JEMALLOC_NAMES := malloc calloc realloc free aligned_alloc memalign posix_memalign valloc malloc_usable_size \
	mallocx rallocx xallocx dallocx sdallocx

STATIC_OPENSSL := libraries/tls-openssl.c -l:libssl.a -l:libcrypto.a
TLS_openssl := libraries/tls-openssl.c -lssl -lcrypto
TLS_static := $(STATIC_OPENSSL)
TLS_stripped := $(STATIC_OPENSSL) -s
TLS_boringssl := -I/usr/include/android libraries/tls-openssl.c -L$(LIBRARIES)/android -lssl -lcrypto \
	-Wl,-rpath,'$$ORIGIN/own-libraries',-rpath,$(LIBRARIES)/android
TLS_gnutls := -D_GNU_SOURCE libraries/tls-gnutls.c -lgnutls
TLS_gnutls-static := -D_GNU_SOURCE libraries/tls-gnutls.c -l:libgnutls.a -lhogweed -lnettle -lgmp -ltasn1 -lidn2 -lp11-kit -l:libunistring.so.2
TLS_nss := -I/usr/include/nss -I/usr/include/nspr libraries/tls-nss.c -lssl3 -lnss3 -lnspr4 -lssl
TLS := $(addprefix tls-,openssl static stripped boringssl gnutls gnutls-static nss)

NAMES += $(HEAPS) $(TLS) tls-plugin tls-go tls-go-arm64 tls.pem lifetimes own-libraries

$(OWN_LIBRARIES): libraries/rules.mk
	mkdir -p $@
	cp --remove-destination $(addprefix $(LIBRARIES)/,$(COPIED) android/libssl.so.0) /lib/ld-musl-*.so.1 $@
	touch $@

# Redis and Rust programs give jemalloc's functions a prefix.
$(OUT)/jemalloc-%.a: | $(OUT)
	objcopy --strip-debug $(foreach name,$(JEMALLOC_NAMES),--redefine-sym $(name)=$*$(name)) $(LIBRARIES)/libjemalloc_pic.a $@
$(OUT)/heap-je_ $(OUT)/heap-_rjem_: $(OUT)/heap-%: $(OUT)/jemalloc-%.a
$(addprefix $(OUT)/,$(HEAPS)): $(OUT)/heap-%: libraries/allocations.c $(OWN_LIBRARIES)
	$(HEAP_$*) -o $@
$(OUT)/lifetimes: libraries/lifetimes.c $(OWN_LIBRARIES)
	$(CC) -O2 -fno-builtin -pthread $< $(WITH_COPIES) -o $@

$(addprefix $(OUT)/,$(TLS)): $(OUT)/tls-%: $(wildcard libraries/tls-*) $(OWN_LIBRARIES)
	$(CC) -O2 $(TLS_$*) $(WITH_COPIES) -o $@
# OpenSSL is hidden inside a library of another name.
$(OUT)/tls-plugin: $(wildcard libraries/tls-*) $(OWN_LIBRARIES)
	$(CC) -O2 -shared -fPIC $(STATIC_OPENSSL) -Wl,--exclude-libs,ALL,-soname,libplugin.so -o $(OUT)/libplugin.so
	$(CC) $(OUT)/libplugin.so -Wl,-rpath,'$$ORIGIN' -o $@
$(OUT)/tls-go: libraries/tls.go
	CGO_ENABLED=0 ../../scripts/go build -ldflags='-s -w' -o $@ $<
$(OUT)/tls-go-arm64: libraries/tls.go
	CGO_ENABLED=0 GOARCH=arm64 ../../scripts/go build -o $@ $<
$(OUT)/tls.pem:
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=shop.example -keyout $@ -out $@ 2>/dev/null

// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Each distinct libjvm takes about eight USDT argument layouts; the default of 256 is too few.
#define BPF_USDT_MAX_SPEC_CNT 2048

#include <tracegadget.h>
#include <bpf/usdt.bpf.h>

#include "jvm.h"
#include "python.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// For the programs in the manifest's bpfFunctions: what this copy of them is attached to.
#pragma once

#include "kernel-types.h"

const volatile __u32 tg_target_id;
const volatile char tg_target_program[64];
const volatile char tg_target_function[64];

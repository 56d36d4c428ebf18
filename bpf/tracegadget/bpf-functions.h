// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// For the programs in the manifest's `bpfFunctions`. The agent loads a copy of them for each target function,
// and sets these constants to say which target the copy is attached to.
#pragma once

#include "kernel-types.h"

const volatile __u32 tg_target_id;
const volatile char tg_target_program[64];
const volatile char tg_target_function[64];

// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set jvm-gc, which report HotSpot's pauses and concurrent cycles. Every method builds
// on the safepoint, which no collector can stop the program without.
#pragma once

#include "collections.h"
#include "safepoint.h"

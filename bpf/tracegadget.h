// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Gadget ABI 1. docs/gadgets.md describes it.
#pragma once

#include "tracegadget/events.h"

// The size of a page of memory on this node.
const volatile __u32 tg_page_bytes = 4096;

// Keeps the event's type in BTF, where the agent reads its layout.
#define TG_EVENT(name) const struct name *tg_event_type __attribute__((used))

// A parameter that the manifest declares; the agent sets it before loading.
#define TG_PARAM(type, name) const volatile type name

// One that the manifest marks `live`. The agent may change it at any moment.
#define TG_LIVE_PARAM(type, name) volatile type name

// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The header that every gadget includes. It defines gadget ABI 1, which docs/gadgets.md describes.
#pragma once

#include "tracegadget/events.h"

// The size of a page of memory on this node.
const volatile __u32 tg_page_bytes = 4096;

// Names the event's struct. This keeps the type in BTF, from which the agent reads its layout.
#define TG_EVENT(name) const struct name *tg_event_type __attribute__((used))

// Declares the variable of a parameter in the manifest. The agent sets it before loading the program.
#define TG_PARAM(type, name) const volatile type name

// Declares the variable of a parameter that the manifest marks `live`. The agent may change it at any moment.
#define TG_LIVE_PARAM(type, name) volatile type name

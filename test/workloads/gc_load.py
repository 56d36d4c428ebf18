"""Causes collections of every generation, prints gc.get_stats() and exits with no further one.

With the argument "gated" it first waits for a line on stdin, and prints the change since then.
With "timed" it ends with twelve more collections, and first prints the times that it measured in and around each.
"""
import gc
import json
import os
import sys
import time

SLOW_SECONDS = 0.02
marks = {}


class Reentrant:
    """Its finalizer asks for a collection during one, which CPython declines."""

    def __del__(self):
        gc.collect()


class Slow:
    """Its finalizer makes the collection that frees it last a known time."""

    def __del__(self):
        start = time.monotonic()
        time.sleep(SLOW_SECONDS)
        marks["finalizer"] = time.monotonic() - start


def mark(phase, info):
    marks[phase] = time.monotonic()


def timed_collection(generation, objects, slow):
    """Each call frees another number of objects, by which its event can be told from the others."""
    for _ in range(objects):
        cycle = []
        cycle.append(cycle)
    if slow:
        cycle.append(Slow())
    del cycle

    marks["finalizer"] = 0
    before = time.monotonic()
    collected = gc.collect(generation)
    call = time.monotonic() - before
    callbacks = marks["stop"] - marks["start"]
    seconds = {"finalizerNs": marks["finalizer"], "callbacksNs": callbacks, "callNs": call}
    return {"collected": collected, **{name: round(value * 1e9) for name, value in seconds.items()}}


before = [{"collections": 0, "collected": 0}] * 3
if "gated" in sys.argv:
    gc.disable()
    before = gc.get_stats()
    print("waiting", flush=True)
    sys.stdin.readline()
    gc.enable()

kept = []
for number in range(150000):
    cycle = [Reentrant()] if number % 10000 == 0 else []
    cycle.append(cycle)
    if number % 3 == 0:
        kept.append(cycle)
for generation in (0, 1, 2):
    gc.collect(generation)

gc.disable()
if "timed" in sys.argv:
    gc.callbacks.append(mark)
    # Under the incremental collector, generation 1 stands for a step that may collect nothing.
    generations = (0, 2, 2) if (3, 14) <= sys.version_info < (3, 14, 5) else (0, 1, 2)
    timed = [timed_collection(generations[index % 3], 1000 + 10 * index, slow=index % 4 == 0) for index in range(12)]
    print(json.dumps({"timed": timed, "minorVersion": sys.version_info.minor}))
stats = {key: [now[key] - then[key] for now, then in zip(gc.get_stats(), before)] for key in ("collections", "collected")}
print(json.dumps(stats), flush=True)
os._exit(0)

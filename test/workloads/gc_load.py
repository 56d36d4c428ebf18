"""Causes collections of every generation, prints gc.get_stats() and exits with no further one.

With the argument "gated" it first waits for a line on stdin, and prints the change since then.
"""
import gc
import json
import os
import sys


class Reentrant:
    """Its finalizer asks for a collection during one, which CPython declines."""

    def __del__(self):
        gc.collect()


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
stats = {key: [now[key] - then[key] for now, then in zip(gc.get_stats(), before)] for key in ("collections", "collected")}
print(json.dumps(stats), flush=True)
os._exit(0)

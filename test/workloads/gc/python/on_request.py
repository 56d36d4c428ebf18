"""Collects as each line of its input asks, and answers with the number of collections so far."""
import gc
import os
import sys


def total():
    return sum(row["collections"] for row in gc.get_stats())


gc.disable()
print("ready", flush=True)
for line in sys.stdin:
    if line == "manual\n":
        for generation in (0, 1, 2) * 5:
            gc.collect(generation)
    else:
        before, kept = total(), []
        gc.enable()
        while total() == before:
            kept.append([])
        gc.disable()
    print(total(), flush=True)
os._exit(0)

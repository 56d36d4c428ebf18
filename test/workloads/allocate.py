"""For each line on stdin, builds and drops small objects. Prints the nanoseconds and the collections that took."""
import gc
import sys
import time


def collections():
    return sum(generation["collections"] for generation in gc.get_stats())


gc.disable()
while sys.stdin.readline():
    before, start = collections(), time.perf_counter_ns()
    gc.enable()
    for _ in range(100):
        rows = [{"id": number, "name": f"row {number}", "tags": [number]} for number in range(10000)]
    gc.disable()
    print(time.perf_counter_ns() - start, collections() - before, flush=True)

"""The loop that the benchmark's Python workloads share."""
import gc
import sys
import time


def collections():
    return sum(generation["collections"] for generation in gc.get_stats())


def run_rounds(work):
    """Does the work for each line on stdin, and prints the nanoseconds and the collections that it took."""
    gc.disable()
    while sys.stdin.readline():
        before, start = collections(), time.perf_counter_ns()
        gc.enable()
        work()
        gc.disable()
        print(time.perf_counter_ns() - start, collections() - before, flush=True)

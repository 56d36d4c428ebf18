"""Has many threads ask for collections at once, and prints which thread ran each, and then gc.get_stats()."""
import gc
import json
import os
import threading
import time

THREADS = 8
together = threading.Barrier(THREADS)
collectors = []


def total():
    return sum(row["collections"] for row in gc.get_stats())


def watch(phase, info):
    global before
    if phase == "start":
        before = total()
    elif total() > before:
        collectors.append([threading.get_native_id(), info["generation"], info["collected"]])
        # Under the GIL, this lets another thread find the collector busy when the counters have already moved.
        if len(collectors) % 10 == 0:
            time.sleep(0.001)


def work(number):
    kept = []
    for turn in range(THREADS):
        for _ in range(300):
            cycle = []
            cycle.append(cycle)
        kept.append([[] for _ in range(100)])
        together.wait()
        if turn % THREADS == number:
            gc.collect(0)
        together.wait()
        gc.collect(number % 3)
        # Two threads go on racing. More would only starve the one that collects.
        while (number - turn) % THREADS < 2 and len(collectors) < 30 * (turn + 1):
            gc.collect((number + len(collectors)) % 3)


# Collections are then quick, and so they overlap in more ways.
gc.freeze()
gc.callbacks.append(watch)
threads = [threading.Thread(target=work, args=(number,)) for number in range(THREADS)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
gc.disable()
print(json.dumps({"collectors": collectors}))
print(json.dumps({key: [row[key] for row in gc.get_stats()] for key in ("collections", "collected")}), flush=True)
os._exit(0)

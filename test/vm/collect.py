"""Collects, and prints its own statistics. Given its cgroup, it makes the last collection under a CPU quota."""
import gc, os, sys, time

gc.disable()
kept = [[] for _ in range(200_000)]
started = time.monotonic_ns()
if sys.argv[1:]:
    with open(f"{sys.argv[1]}/cpu.max", "w") as quota:
        quota.write("20000 100000")
gc.collect()
if sys.argv[1:]:
    with open(f"{sys.argv[1]}/cpu.max", "w") as quota:
        quota.write("max")
    print("limited_ns", time.monotonic_ns() - started)
    print(open(f"{sys.argv[1]}/cpu.stat").read())
counts = {key: [it[key] for it in gc.get_stats()] for key in ("collections", "collected")}
print(str(counts).replace("'", '"'), flush=True)
os._exit(0)

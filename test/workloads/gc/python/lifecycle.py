"""Forks, executes itself, runs sub-interpreters and shuts down.

Each part prints its share of gc.get_stats(). After that, CPython itself prints a line for each collection.
The argument is the number of seconds for which the parts that run side by side keep collecting.
"""
import gc
import os
import sys
import threading

COMMON = """
import gc, os, time

def counts():
    return [row["collections"] for row in gc.get_stats()]

def churn(seconds=0):
    deadline, kept = time.monotonic() + seconds, []
    while not kept or time.monotonic() < deadline:
        kept = [[] for _ in range(5000)]
        gc.collect(1)
        time.sleep(0.01)

def report(since=(0, 0, 0)):
    gc.disable()
    os.write(1, ("counted %s\\n" % [now - then for now, then in zip(counts(), since)]).encode())
"""
exec(COMMON)
seconds = float(sys.argv[1])

if "executed" not in sys.argv:
    churn()
    report()
    os.execv(os.environ["INTERPRETER"], [os.environ["INTERPRETER"], *sys.argv, "executed"])

gc.disable()
inherited = counts()
child = os.fork()
gc.enable()
if not child:
    churn(seconds)
    report(inherited)
    os._exit(0)


class Interpreter:
    """Its finalizer runs the sub-interpreter's collector in the middle of the main one's collection."""

    def __init__(self):
        self.id = interpreters.create()
        self.cycle = self
        self.run(COMMON)

    def run(self, code):
        failure = interpreters.run_string(self.id, code)
        assert not failure, failure

    def __del__(self):
        self.run("gc.collect(0); report(); gc.set_debug(gc.DEBUG_STATS)")
        interpreters.destroy(self.id)


# Earlier releases have one collector for all interpreters.
if sys.version_info >= (3, 9):
    interpreters = __import__("_interpreters" if sys.version_info >= (3, 13) else "_xxsubinterpreters")
    for duration in (0, seconds):
        other = Interpreter()
        thread = threading.Thread(target=churn, args=(duration,))
        thread.start()
        other.run("churn(%f)" % duration)
        thread.join()
        del other
        gc.collect()
else:
    churn(seconds)

os.waitpid(child, 0)
report()
gc.set_debug(gc.DEBUG_STATS)

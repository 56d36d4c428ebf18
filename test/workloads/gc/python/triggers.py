"""Causes collections from awkward places, and prints what a function in gc.callbacks saw of each."""
import _thread
import gc
import json
import os
import sys
import threading
import time

seen = []
is_manual = False


def total():
    return sum(row["collections"] for row in gc.get_stats())


def watch(phase, info):
    global before
    if phase == "start":
        before = total()
        return
    try:
        frame = sys._getframe(1)
        place = [frame.f_code.co_filename, frame.f_lineno, frame.f_code.co_name]
    except ValueError:
        place = None
    cause = "manual" if is_manual else "heap"
    seen.append({"place": place, "cause": cause, "isCounted": total() > before, "generation": info["generation"]})


def by_hand(function):
    global is_manual
    gc.disable()
    is_manual = True
    function()
    is_manual = False
    gc.enable()


def define(file, name, body="    gc.collect(0)\n"):
    names = {"gc": gc}
    exec(compile(f"def {name}():\n{body}", "source", "exec"), names)
    names[name].__code__ = names[name].__code__.replace(co_filename=file)
    return names[name]


class Path(str):
    pass


class Node:
    def __init__(self):
        self.next = [self]


def closure(value):
    """In Python 3.11, making its cell can start a collection before the frame is complete."""
    return lambda: value


def generator():
    yield []


def allocate():
    kept = []
    for number in range(3000):
        kept.append((closure(number), generator(), Node()))
        if number % 2:
            kept.append(
                [
                    {number: []},
                ]
            )


def in_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


def without_frame():
    count = len(seen)
    _thread.start_new_thread(gc.collect, (0,))
    while len(seen) == count or _thread._count():
        time.sleep(0.001)


LONG_BODY = "".join(
    "    gc.collect(0)\n" if line % 499 == 0 else "\n" * (line % 70) + f"    value = len(str({line}))\n"
    for line in range(4000)
)
functions = [
    define("/srv/café.py", "größe"),
    define("/srv/заказы.py", "合計"),
    define("/srv/🐍.py", "𠀀"),
    define("/srv/\udcff.py", "undecodable"),
    define(Path("/srv/subclass.py"), "ascii"),
    define(Path("/srv/sübclass.py"), "latin"),
    define("", "nameless"),
    define("/deep" * 200 + "/end.py", "long_" * 60),
    define("/глубоко🐍" * 200 + "/end.py", "長" * 60),
    *(define(character * count, "edge") for character, count in [("a", 256), ("a", 257), ("é", 128), ("é", 129)]),
    define("long.py", "long", LONG_BODY),
]

gc.disable()
gc.callbacks.append(watch)
gc.set_threshold(97)
for function in functions:
    by_hand(function)
by_hand(without_frame)
by_hand(lambda: in_thread(functions[-1]))
allocate()
in_thread(allocate)
gc.disable()
print(json.dumps({"seen": seen}), flush=True)
os._exit(0)

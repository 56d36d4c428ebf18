"""Greenlets that switch in the middle of a collection, of a C function's callback and of a read."""
import gc, json, os, sys
import gevent

if sys.argv[1] == "wait":
    print("ready", flush=True)
    sys.exit(input())


class Connection:
    def __init__(self):
        self.me = self

    def __del__(self):
        gevent.sleep(0)


def request(number):
    total = 0
    for _ in range(5):
        Connection()
        gc.collect(0)
        total += max(range(number + 2), key=lambda x: gevent.sleep(0) or x)
        total += len(os.read(zero, 10 + number))
    return total


zero = os.open("/dev/zero", os.O_RDONLY)
print([job.value for job in gevent.joinall([gevent.spawn(request, number) for number in range(4)])], flush=True)
if sys.argv[1] == "count":
    gc.disable()
    stats = gc.get_stats()
    print(json.dumps({name: [row[name] for row in stats] for name in ("collections", "collected")}), flush=True)
os._exit(3 if sys.argv[1] == "run" else 0)

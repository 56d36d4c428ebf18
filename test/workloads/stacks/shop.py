# One of several programs that do the same in different languages; rules.mk describes them.
# With the argument `sleep` it sleeps instead of working. With `fork` new workers share each order.
# The order `exec PYTHON` replaces the program with itself under that interpreter.
import os
import sys
import time

SLEEPS = "sleep" in sys.argv
WORKERS = 4
clock_ns = time.monotonic_ns if SLEEPS else time.thread_time_ns


def name_thread(name):
    with open("/proc/thread-self/comm", "w") as comm:
        comm.write(name)


def spend(ns):
    began, checksum = clock_ns(), 0
    while clock_ns() - began < ns:
        if SLEEPS:
            time.sleep(0.007)
            continue
        for n in range(20000):
            checksum = (checksum * 31 + n) % 1000003
    return clock_ns() - began


def price_orders(part_ns):
    return spend(3 * part_ns)


def write_report(part_ns):
    return spend(part_ns)


def handle_request(rounds, part_ns):
    pricing_ns = reporting_ns = 0
    for _ in range(rounds):
        pricing_ns += price_orders(part_ns)
        reporting_ns += write_report(part_ns)
    return pricing_ns, reporting_ns


def fork_workers():
    """Returns True in each worker, and False in the parent once they have all ended."""
    for _ in range(WORKERS):
        if os.fork() == 0:
            return True
    for _ in range(WORKERS):
        os.wait()
    return False


def serve():
    for line in sys.stdin:
        name, *words = line.split()
        if name == "exec":
            os.write(1, b"replacing myself\n")
            os.execv(words[0], [words[0], *sys.argv])
        rounds, part_ms = map(int, words)
        forks = "fork" in sys.argv
        if forks and not fork_workers():
            continue
        name_thread(name)
        spent = handle_request(max(1, rounds // WORKERS) if forks else rounds, part_ms * 1000000)
        name_thread("waiting")
        os.write(1, f"done {name} {spent[0]} {spent[1]}\n".encode())
        if forks:
            os._exit(0)


def main():
    serve()


main()

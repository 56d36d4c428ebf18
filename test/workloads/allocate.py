"""In each round, builds and drops small objects."""
from timed_rounds import run_rounds


def allocate():
    for _ in range(100):
        rows = [{"id": number, "name": f"row {number}", "tags": [number]} for number in range(10000)]


run_rounds(allocate)

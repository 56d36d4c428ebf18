"""Makes reference cycles steadily, so that there are collections to watch. Usage: churn.py [SECONDS]"""
import sys
import time

end = time.monotonic() + (float(sys.argv[1]) if len(sys.argv) > 1 else float("inf"))
while time.monotonic() < end:
    for _ in range(150):
        cycle = []
        cycle.append(cycle)
    time.sleep(0.1)

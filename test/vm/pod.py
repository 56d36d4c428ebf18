"""A pod's one process: runs each script that arrives as a line of hex, and answers with a line."""
import gc, os, ssl, sys, time
from socket import *

gc.disable()
os.system("ip link set lo up")
held = create_server(("127.0.0.1", 9000)), os.open("/etc", os.O_RDONLY)
print("ready", flush=True)
for line in sys.stdin:
    try:
        exec(bytes.fromhex(line))
        print("done", flush=True)
    except Exception as error:
        print(repr(error), flush=True)

"""What the TCP workloads share. They change routes and sysctls, so each must run in a network of its own."""
import array, errno, os, select, struct, sys, threading, time
from socket import *

TCP, MPTCP = 6, 262
HERE = "127.0.0.1"
SO_ATTACH_FILTER, SO_DETACH_FILTER = 26, 27
CLOSED = 7

assert [name for _, name in if_nameindex()] == ["lo"], "this is not a private network"


def say(*words):
    """Prints a line in one write, so that threads do not mix theirs."""
    os.write(1, " ".join(map(str, words)).encode() + b"\n")


def ip(*commands):
    for command in commands: assert os.spawnvp(os.P_WAIT, "ip", ["ip", *command.split()]) == 0, command


def sysctl(name, value):
    with open(f"/proc/sys/net/{name}", "w") as file: file.write(str(value))


def wait(condition):
    while not condition(): time.sleep(0.002)


def state_of(end):
    return end.getsockopt(TCP, TCP_INFO, 1)[0]


def error_of(call, *arguments):
    """The name of the error with which a call fails."""
    try: call(*arguments)
    except OSError as error: return errno.errorcode[error.errno]
    raise AssertionError(f"{call} succeeded")


def listen_on(port, protocol=TCP, address=HERE, backlog=8):
    listener = socket(AF_INET6 if ":" in address else AF_INET, SOCK_STREAM, protocol)
    listener.bind((address, port))
    listener.listen(backlog)
    return listener


def read_exactly(end, count):
    while count:
        data = end.recv(count)
        assert data
        count -= len(data)


def deafen(end):
    """Makes a socket drop every packet, with a classic BPF filter that returns 0."""
    code = array.array("Q", [6])
    end.setsockopt(SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, code.buffer_info()[0]))


def add_subflows():
    """From now on each MPTCP client opens a second subflow, from 127.0.0.2."""
    ip("mptcp limits set subflows 2", "mptcp endpoint add 127.0.0.2 subflow")


def subflows_to(port):
    with open("/proc/net/tcp") as table: rows = [line.split() for line in table]
    return sum(row[2].endswith(f":{port:04X}") and row[3] == "01" for row in rows)


def together(jobs):
    """Runs functions at once, since some wait for timers. Any failure fails the process."""
    threading.excepthook = lambda failure: (sys.__excepthook__(*failure[:3]), os._exit(1))
    threads = [threading.Thread(target=job) for job in jobs]
    for thread in threads: thread.start()
    for thread in threads: thread.join()

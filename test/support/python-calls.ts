// Python that makes the system calls for which its library has no function.

/** Numbers below 424 differ by architecture. */
export const NUMBER_OF =
  process.arch === "x64"
    ? { openat: 257, unlinkat: 263, execve: 59, execveat: 322, chdir: 80, tkill: 200, pivot_root: 155 }
    : { openat: 56, unlinkat: 35, execve: 221, execveat: 281, chdir: 49, tkill: 130, pivot_root: 41 };

/**
 * Defines these functions. Text and bytes are passed by address.
 * - `call(number, …)` makes a system call, and `call32` makes it as an i386 program would.
 * - `refuse(number, action)` has seccomp answer that call with DENY, which is EPERM, or with TRAP, which is SIGSYS.
 * - `after_main_thread(work)` ends the main thread, runs `work` in another, and ends the process.
 */
export const PYTHON_CALLS = `
import ctypes, mmap, os, signal, struct, threading, time
libc, CWD, EMPTY, DENY, TRAP = ctypes.CDLL(None), -100, 0x1000, 0x50001, 0x30000
libc.syscall.restype = ctypes.c_long
def word(value):
    if isinstance(value, int): return ctypes.c_long(value)
    return value.encode() if isinstance(value, str) else value
def address(buffer): return ctypes.addressof(ctypes.c_char.from_buffer(buffer))
def call(*args): return libc.syscall(*map(word, args))
def call32(*args):
    page = mmap.mmap(-1, 4096, mmap.MAP_PRIVATE | 0x40, 7) # MAP_32BIT
    code = b"\\x53\\x55" # push rbx; push rbp
    # Each argument is moved to its register: eax, ebx, ecx, edx, esi, edi and ebp.
    for index, (move, value) in enumerate(zip(b"\\xb8\\xbb\\xb9\\xba\\xbe\\xbf\\xbd", args + (0,) * 6)):
        if isinstance(value, str):
            page.seek(256 * index); page.write(value.encode()); value = address(page) + 256 * index
        code += struct.pack("<BI", move, value & 0xffffffff)
    page.seek(0); page.write(code + b"\\xcd\\x80\\x5d\\x5b\\xc3") # int 0x80; pop rbp; pop rbx; ret
    return ctypes.CFUNCTYPE(ctypes.c_int)(address(page))()
def install(*steps):
    program = bytearray(b"".join(struct.pack("HBBI", *step) for step in steps))
    assert libc.prctl(22, word(2), struct.pack("HP", len(steps), address(program))) == 0 # PR_SET_SECCOMP
signal.signal(signal.SIGSYS, lambda *_: None)
def refuse(number, action):
    install((0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, action), (6, 0, 0, 0x7fff0000))
def after_main_thread(work):
    main = os.open("/proc/self/stat", os.O_RDONLY)
    def survive():
        while b") Z " not in os.pread(main, 100, 0): time.sleep(0.01)
        work(); os._exit(0)
    threading.Thread(target=survive).start()
    call(${process.arch === "x64" ? 60 : 93}, 0)
`;

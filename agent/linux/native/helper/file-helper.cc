// The file helper is a process that makes, for the agent, the system calls that can block on a container's
// file system. It serves one request at a time and holds no file between requests. agent/files/helper.ts is
// the agent's side.
//
// A thread of the agent would not do. A FUSE request that its server has accepted cannot be killed, so the
// agent could not exit, and a blocked mmap would hold the lock on the agent's whole address space.
#include <dirent.h>
#include <fcntl.h>
#include <linux/bpf.h>
#include <linux/openat2.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <ctime>

#include "../descriptors.h"

namespace {

constexpr int kDescriptorSocket = 3;
// A file in memory, from which the agent takes the bytes of each reply.
constexpr int kReplyFile = 4;
constexpr size_t kMaxReplyBytes = 1024 * 1024;

enum Operation : uint32_t { kOpen, kLocate, kRead, kTouch, kReadText, kReadLink, kCodeMappings, kList, kIdentify, kClose };

struct Request {
  Operation operation;
  uint32_t descriptors;
  uint64_t offset;
  uint32_t length;
  uint32_t text_bytes;
};

struct ReplyHeader {
  uint32_t error, reply_bytes, cpu_us, waited_us;
};

char* reply;
uint32_t reply_bytes;

class Descriptor {
 public:
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(const Descriptor&) = delete;
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }
  operator int() const { return fd_; }

 private:
  int fd_;
};

// Adds bytes to the reply. Like the operations below, it returns zero or an errno.
int Append(const void* bytes, size_t count) {
  if (count > kMaxReplyBytes - reply_bytes) return E2BIG;
  memcpy(reply + reply_bytes, bytes, count);
  reply_bytes += count;
  return 0;
}

// Returns an O_PATH descriptor, or -1. The file is not really opened, because opening a device can have side
// effects. With `path_in_root`, `link` is the root, and no symbolic link or ".." can lead out of it.
int Resolve(const char* link, const char* path_in_root) {
  int fd = open(link, O_PATH);
  if (fd < 0 || !*path_in_root) return fd;
  Descriptor root(fd);
  open_how how{};
  how.flags = O_PATH;
  how.resolve = RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS;
  return syscall(SYS_openat2, fd, path_in_root, &how, sizeof(how));
}

int Reopen(int fd, int flags) {
  char path[32];
  snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
  return open(path, O_RDONLY | O_NONBLOCK | flags);
}

int Describe(int fd, int flags) {
  struct statx about;
  if (fd < 0 || statx(fd, "", AT_EMPTY_PATH | flags, STATX_BASIC_STATS, &about)) return errno;
  uint64_t words[] = {about.stx_mode, makedev(about.stx_dev_major, about.stx_dev_minor), about.stx_ino,
                      about.stx_size, uint64_t(about.stx_mtime.tv_sec) * 1000000000 + about.stx_mtime.tv_nsec};
  return Append(words, sizeof(words));
}

int Open(int fd) {
  if (int error = Describe(fd, 0)) return error;
  return SendDescriptor(kDescriptorSocket, fd) ? errno : 0;
}

int Read(int fd, uint64_t offset, size_t length) {
  if (fd < 0) return errno;
  if (length > kMaxReplyBytes) return E2BIG;
  while (reply_bytes < length) {
    ssize_t count = pread(fd, reply + reply_bytes, length - reply_bytes, offset + reply_bytes);
    if (count <= 0) return count < 0 ? errno : 0;
    reply_bytes += count;
  }
  return 0;
}

// Reads one byte at each offset, to bring those pages into the page cache. All reads share one descriptor,
// because each open of a FUSE file may drop the file's cached pages.
int Touch(int fd, const char* offsets) {
  if (fd < 0) return errno;
  for (char* rest; *offsets; offsets = rest + (*rest != 0)) {
    if (pread(fd, reply, 1, strtoull(offsets, &rest, 10)) < 0) return errno;
  }
  return 0;
}

int ReadLink(const char* link) {
  ssize_t count = readlink(link, reply, kMaxReplyBytes);
  if (count < 0) return errno;
  reply_bytes = count;
  return 0;
}

// The mapping watch reports an mmap that is still under way, and from Linux 6.17 on the list of mappings is read
// without waiting for that. Looking up any range in map_files does wait.
void WaitForMmap(const char* maps_path) {
  char range_path[64];
  snprintf(range_path, sizeof(range_path), "%.*s_files/1-2", int(strlen(maps_path)) - 1, maps_path);
  struct stat ignored;
  lstat(range_path, &ignored);
}

// Copies the executable file mappings from /proc/PID/maps. They are filtered here because a process may have
// hundreds of thousands of mappings, and few of them are code.
int CodeMappings(const char* path) {
  WaitForMmap(path);
  FILE* maps = fopen(path, "r");
  if (!maps) return errno;
  char* line = nullptr;
  size_t capacity = 0;
  int error = 0;
  for (ssize_t length; !error && (length = getline(&line, &capacity, maps)) > 0;) {
    const char* rights = strchr(line, ' ');
    if (rights && rights[3] == 'x' && strchr(rights, '/')) error = Append(line, length);
  }
  if (!error && ferror(maps)) error = errno;
  free(line);
  fclose(maps);
  return error;
}

int List(int fd) {
  DIR* folder = fd < 0 ? nullptr : fdopendir(Reopen(fd, O_DIRECTORY));
  if (!folder) return errno;
  int error = 0;
  for (dirent* entry; !error && (entry = readdir(folder));) error = Append(entry->d_name, strlen(entry->d_name) + 1);
  closedir(folder);
  return error;
}

// Identifies the file's backing inode, by mapping the file and running backing_inode of
// bpf/self-inspect.bpf.c. That program returns 32 bits, so it runs once for each half of the result.
int Identify(int fd, int program) {
  // Map an offset far past any code. Otherwise the kernel would read the page to insert other traces' probes.
  void* address = fd < 0 ? MAP_FAILED : mmap(nullptr, 1, PROT_READ, MAP_PRIVATE, fd, off_t{1} << 40);
  if (address == MAP_FAILED) return errno;
  int error = 0;
  for (uint64_t shift = 0; !error && shift < 64; shift += 32) {
    uint64_t arguments[] = {reinterpret_cast<uint64_t>(address), shift};
    bpf_attr run;
    memset(&run, 0, sizeof(run));
    run.test.prog_fd = program;
    run.test.ctx_in = reinterpret_cast<uint64_t>(arguments);
    run.test.ctx_size_in = sizeof(arguments);
    error = syscall(SYS_bpf, BPF_PROG_TEST_RUN, &run, sizeof(run)) ? errno : Append(&run.test.retval, 4);
  }
  munmap(address, 1);
  return error;
}

int Perform(const Request& request, const char* link) {
  const char* path_in_root = link + strlen(link) + 1;
  Descriptor file(request.descriptors > 0 ? ReceiveDescriptor(kDescriptorSocket) : -1);
  Descriptor program(request.descriptors > 1 ? ReceiveDescriptor(kDescriptorSocket) : -1);
  switch (request.operation) {
    case kOpen: return Open(Descriptor(Resolve(link, path_in_root)));
    case kLocate: return Describe(Descriptor(Resolve(link, path_in_root)), AT_STATX_DONT_SYNC);
    case kRead: return Read(Descriptor(Reopen(file, 0)), request.offset, request.length);
    case kTouch: return Touch(Descriptor(Reopen(file, 0)), link);
    case kReadText: return Read(Descriptor(open(link, O_RDONLY)), request.offset, request.length);
    case kReadLink: return ReadLink(link);
    case kCodeMappings: return CodeMappings(link);
    case kList: return List(Descriptor(Resolve(link, path_in_root)));
    case kIdentify: return Identify(Descriptor(Reopen(file, 0)), program);
    case kClose: return 0;
  }
  return EINVAL;
}

uint64_t Microseconds(clockid_t clock) {
  timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

}  // namespace

int main() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (ftruncate(kReplyFile, kMaxReplyBytes)) return 1;
  reply = static_cast<char*>(mmap(nullptr, kMaxReplyBytes, PROT_READ | PROT_WRITE, MAP_SHARED, kReplyFile, 0));
  if (reply == MAP_FAILED) return 1;
  static char text[16384];
  uint64_t charged_us = 0;
  for (Request request; fread(&request, sizeof(request), 1, stdin) == 1;) {
    if (request.text_bytes > sizeof(text) - 2) return 1;
    if (fread(text, 1, request.text_bytes, stdin) != request.text_bytes) return 1;
    text[request.text_bytes] = text[request.text_bytes + 1] = 0;
    reply_bytes = 0;
    auto idle_us = [] { return int64_t(Microseconds(CLOCK_MONOTONIC) - Microseconds(CLOCK_PROCESS_CPUTIME_ID)); };
    int64_t idle_before_us = idle_us();
    uint32_t error = Perform(request, text);
    int64_t waited_us = idle_us() - idle_before_us;
    uint64_t cpu_us = Microseconds(CLOCK_PROCESS_CPUTIME_ID);
    ReplyHeader header{error, error ? 0 : reply_bytes, uint32_t(cpu_us - charged_us), uint32_t(waited_us > 0 ? waited_us : 0)};
    charged_us = cpu_us;
    if (write(STDOUT_FILENO, &header, sizeof(header)) != sizeof(header)) return 1;
  }
}

// System calls that Node does not offer.
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <malloc.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <ctime>
#include <vector>

#include "addon.h"

namespace {

// Mounts a file system such as tracefs without a mount point, so that only the returned descriptor leads to
// it.
Napi::Value MountDetached(const Napi::CallbackInfo& info) {
  int context = syscall(SYS_fsopen, StringAt(info, 0).c_str(), FSOPEN_CLOEXEC);
  int fd = -1;
  if (context >= 0 && !syscall(SYS_fsconfig, context, FSCONFIG_CMD_CREATE, nullptr, nullptr, 0)) {
    fd = syscall(SYS_fsmount, context, FSMOUNT_CLOEXEC, MOUNT_ATTR_RDONLY);
  }
  int error = errno;
  if (context >= 0) close(context);
  if (fd < 0) throw SystemError(info.Env(), "mount " + StringAt(info, 0), error);
  return Napi::Number::New(info.Env(), fd);
}

// Makes a real pipe. The "pipes" that Node gives a child are sockets, which cannot be reopened by path.
Napi::Value Pipe(const Napi::CallbackInfo& info) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC)) throw SystemError(info.Env(), "make a pipe", errno);
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("readFd", ends[0]);
  result.Set("writeFd", ends[1]);
  return result;
}

// Has the kernel kill this process when its parent ends. Like MountPrivately, it acts on the calling thread,
// so call it from the thread that will call Exec.
void DieWithParent(const Napi::CallbackInfo& info) {
  if (prctl(PR_SET_PDEATHSIG, SIGKILL)) throw SystemError(info.Env(), "tie to the parent", errno);
}

// Moves the thread to a new mount namespace, and mounts a file system read-only there. The mount does not
// propagate back.
void MountPrivately(const Napi::CallbackInfo& info) {
  std::string type = StringAt(info, 0);
  if (unshare(CLONE_NEWNS) || mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) ||
      mount(type.c_str(), StringAt(info, 1).c_str(), type.c_str(), 0, nullptr) ||
      mount(nullptr, StringAt(info, 1).c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr)) {
    throw SystemError(info.Env(), "mount " + type, errno);
  }
}

void LimitData(const Napi::CallbackInfo& info) {
  rlim_t bytes = info[1].As<Napi::Number>().Int64Value();
  rlimit limit{bytes, bytes};
  if (prlimit(IntAt(info, 0), RLIMIT_DATA, &limit, nullptr)) throw SystemError(info.Env(), "limit its memory", errno);
}

// Replaces this process with a program, or throws. Node's own process.execve aborts when it fails.
void Exec(const Napi::CallbackInfo& info) {
  std::vector<std::string> words;
  std::vector<char*> argv;
  for (size_t index = 0; index < info.Length(); index++) words.push_back(StringAt(info, index));
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  for (int fd = 0; fd <= 2; fd++) {
    fcntl(fd, F_SETFD, 0);
    fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK);
  }
  execv(argv[0], argv.data());
  throw SystemError(info.Env(), "run " + words[0], errno);
}

// A trivial function that the agent probes to measure the cost of a uprobe's trap.
__attribute__((noipa)) int TrapSite(int value) { return value + 1; }

Napi::Value TrapSiteAddress(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), reinterpret_cast<uintptr_t>(&TrapSite));
}

// Calls TrapSite the given number of times, and returns the CPU time taken in nanoseconds.
Napi::Value TimeTrapSite(const Napi::CallbackInfo& info) {
  timespec start, end;
  int calls = IntAt(info, 0);
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &start);
  for (int done = 0; done < calls;) done = TrapSite(done);
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &end);
  return Napi::Number::New(info.Env(), (end.tv_sec - start.tv_sec) * 1e9 + end.tv_nsec - start.tv_nsec);
}

Napi::Value RealTimeNs(const Napi::CallbackInfo& info) {
  timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  return Napi::BigInt::New(info.Env(), int64_t{now.tv_sec} * 1000000000 + now.tv_nsec);
}

void TrimMalloc(const Napi::CallbackInfo&) { malloc_trim(0); }

Napi::Value PossibleCpus(const Napi::CallbackInfo& info) {
  int count = libbpf_num_possible_cpus();
  if (count < 0) throw SystemError(info.Env(), "count CPUs", -count);
  return Napi::Number::New(info.Env(), count);
}

}  // namespace

void ExportSystem(Napi::Env env, Napi::Object exports) {
  exports.Set("mountDetached", Napi::Function::New<MountDetached>(env));
  exports.Set("pipe", Napi::Function::New<Pipe>(env));
  exports.Set("dieWithParent", Napi::Function::New<DieWithParent>(env));
  exports.Set("mountPrivately", Napi::Function::New<MountPrivately>(env));
  exports.Set("limitData", Napi::Function::New<LimitData>(env));
  exports.Set("exec", Napi::Function::New<Exec>(env));
  exports.Set("trapSiteAddress", Napi::Function::New<TrapSiteAddress>(env));
  exports.Set("timeTrapSite", Napi::Function::New<TimeTrapSite>(env));
  exports.Set("realTimeNs", Napi::Function::New<RealTimeNs>(env));
  exports.Set("trimMalloc", Napi::Function::New<TrimMalloc>(env));
  exports.Set("possibleCpus", Napi::Function::New<PossibleCpus>(env));
  exports.Set("pageBytes", static_cast<double>(sysconf(_SC_PAGESIZE)));
  exports.Set("libbpfVersion", libbpf_version_string());
}

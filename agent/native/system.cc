// System calls that Node does not offer.
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <linux/mount.h>
#include <linux/openat2.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

#include "addon.h"

namespace {

Napi::Value MapFirstPage(const Napi::CallbackInfo& info) {
  void* address = mmap(nullptr, 1, PROT_READ, MAP_PRIVATE, IntAt(info, 0), 0);
  if (address == MAP_FAILED) throw SystemError(info.Env(), "map file", errno);
  return Napi::BigInt::New(info.Env(), reinterpret_cast<uint64_t>(address));
}

void UnmapPage(const Napi::CallbackInfo& info) {
  bool lossless;
  munmap(reinterpret_cast<void*>(info[0].As<Napi::BigInt>().Uint64Value(&lossless)), 1);
}

// Resolves a path as if the folder were the root, so that no link or ".." leads out of it.
Napi::Value ResolveInRoot(const Napi::CallbackInfo& info) {
  open_how how{};
  how.flags = O_PATH | O_CLOEXEC;
  how.resolve = RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS;
  int fd = syscall(SYS_openat2, IntAt(info, 0), StringAt(info, 1).c_str(), &how, sizeof(how));
  if (fd < 0) throw SystemError(info.Env(), "resolve path", errno);
  return Napi::Number::New(info.Env(), fd);
}

// Mounts a file system that needs no source, attached nowhere: only the descriptor leads to it.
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

Napi::Value RealTimeNs(const Napi::CallbackInfo& info) {
  timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  return Napi::BigInt::New(info.Env(), int64_t{now.tv_sec} * 1000000000 + now.tv_nsec);
}

Napi::Value PossibleCpus(const Napi::CallbackInfo& info) {
  int count = libbpf_num_possible_cpus();
  if (count < 0) throw SystemError(info.Env(), "count CPUs", -count);
  return Napi::Number::New(info.Env(), count);
}

}  // namespace

void ExportSystem(Napi::Env env, Napi::Object exports) {
  exports.Set("mapFirstPage", Napi::Function::New<MapFirstPage>(env));
  exports.Set("unmapPage", Napi::Function::New<UnmapPage>(env));
  exports.Set("resolveInRoot", Napi::Function::New<ResolveInRoot>(env));
  exports.Set("mountDetached", Napi::Function::New<MountDetached>(env));
  exports.Set("realTimeNs", Napi::Function::New<RealTimeNs>(env));
  exports.Set("possibleCpus", Napi::Function::New<PossibleCpus>(env));
  exports.Set("pageBytes", static_cast<double>(sysconf(_SC_PAGESIZE)));
  exports.Set("libbpfVersion", libbpf_version_string());
}

// Functions that the agent probes to test the kernel for uprobe bugs, which agent/sites/kernel-trials.ts
// describes, and one that tests the mapping watch.
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "addon.h"

#ifdef __x86_64__
// AvxCaller returns its argument's bits, or zero if the kernel mistakes the probed instruction at AvxSite for
// a jump.
extern "C" int AvxCaller(float);
extern "C" void AvxSite();
asm(".text\n.globl AvxCaller, AvxSite\n.hidden AvxCaller, AvxSite\nAvxCaller: xor %eax, %eax\nAvxSite: vmovd %xmm0, %eax\nret\n");
#endif

// A bpftrace script's probes are attached here until the library that they name is loaded.
extern "C" __attribute__((visibility("default"), noipa)) int tracegadget_never_called() { return 0; }

namespace {

// Returns its own return address, which the kernel's return probe replaces with that of a trampoline.
__attribute__((noipa)) uintptr_t ReturnSite() {
  return reinterpret_cast<uintptr_t>(__builtin_return_address(0));
}

// Runs in a forked child. Exits with 0 only if the return went through the kernel's probe and seccomp did not
// kill the child for it.
[[noreturn]] __attribute__((noipa)) void ReturnUnderSeccomp() {
  sock_filter only_exit[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
  };
  sock_fprog filter{std::size(only_exit), only_exit};
  // Being killed is an expected result of the trial, so it must leave no core dump.
  if (prctl(PR_SET_DUMPABLE, 0) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) {
    _exit(1);
  }
  uintptr_t distance = ReturnSite() - reinterpret_cast<uintptr_t>(&ReturnUnderSeccomp);
  _exit(distance < 4096 ? 2 : 0);
}

Napi::Value ReturnSiteAddress(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), reinterpret_cast<uintptr_t>(&ReturnSite));
}

// Runs ReturnUnderSeccomp in a child, and returns the child's wait status.
Napi::Value TryReturnUnderSeccomp(const Napi::CallbackInfo& info) {
  pid_t child = fork();
  if (child < 0) throw SystemError(info.Env(), "start a child", errno);
  if (child == 0) ReturnUnderSeccomp();
  int status = 0;
  while (waitpid(child, &status, 0) < 0) {
    if (errno != EINTR) throw SystemError(info.Env(), "wait for a child", errno);
  }
  return Napi::Number::New(info.Env(), status);
}

// Maps a page of our own program as code, and unmaps it again.
void TryMappingCode(const Napi::CallbackInfo& info) {
  int fd = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
  void* page = fd < 0 ? MAP_FAILED : mmap(nullptr, 1, PROT_READ | PROT_EXEC, MAP_PRIVATE, fd, 0);
  int error = errno;
  if (fd >= 0) close(fd);
  if (page == MAP_FAILED) throw SystemError(info.Env(), "map our own program", error);
  munmap(page, 1);
}

#ifdef __x86_64__
Napi::Value AvxSiteAddress(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), reinterpret_cast<uintptr_t>(&AvxSite));
}

Napi::Value TryAvxSite(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(), __builtin_cpu_supports("avx") && AvxCaller(1) != 0);
}
#endif

}  // namespace

void ExportTrials(Napi::Env env, Napi::Object exports) {
#ifdef __x86_64__
  exports.Set("avxSiteAddress", Napi::Function::New<AvxSiteAddress>(env));
  exports.Set("tryAvxSite", Napi::Function::New<TryAvxSite>(env));
#endif
  exports.Set("tryMappingCode", Napi::Function::New<TryMappingCode>(env));
  exports.Set("returnSiteAddress", Napi::Function::New<ReturnSiteAddress>(env));
  exports.Set("tryReturnUnderSeccomp", Napi::Function::New<TryReturnUnderSeccomp>(env));
}

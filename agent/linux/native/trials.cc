// Code of our own on which to try the kernel's probes. agent/sites/kernel-trials.ts says why.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "addon.h"

#ifdef __x86_64__
// Gives its argument's bits, or zero if the kernel takes the instruction at AvxSite for a jump.
extern "C" int AvxCaller(float);
extern "C" void AvxSite();
asm(".text\n.globl AvxCaller, AvxSite\n.hidden AvxCaller, AvxSite\nAvxCaller: xor %eax, %eax\nAvxSite: vmovd %xmm0, %eax\nret\n");
#endif

namespace {

// A return probe changes what this gives.
__attribute__((noipa)) uintptr_t ReturnSite() {
  return reinterpret_cast<uintptr_t>(__builtin_return_address(0));
}

// Exits with 0 only if the probe took the return, and the child lived through it.
[[noreturn]] __attribute__((noipa)) void ReturnUnderSeccomp() {
  sock_filter only_exit[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
  };
  sock_fprog filter{std::size(only_exit), only_exit};
  // A crash here is an answer, and must leave no core dump.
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

// Gives the child's status, as waitpid does.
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
  exports.Set("returnSiteAddress", Napi::Function::New<ReturnSiteAddress>(env));
  exports.Set("tryReturnUnderSeccomp", Napi::Function::New<TryReturnUnderSeccomp>(env));
}

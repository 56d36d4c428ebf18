// Hooks the ends of kernel functions, which are given by their ids in the kernel's BTF.
#include <bpf/bpf.h>
#include <unistd.h>

#include <vector>

#include "job.h"
#include "tiny-program.h"

namespace {

int LoadForExit(int function_id, std::vector<bpf_insn> code) {
  bpf_prog_load_opts options;
  InitOptions(options);
  options.expected_attach_type = BPF_TRACE_FEXIT;
  options.attach_btf_id = function_id;
  return LoadTinyProgram(BPF_PROG_TYPE_TRACING, "dispatch_relay", std::move(code), &options);
}

// Loads a program that does nothing, and never attaches it.
Napi::Value AcceptsExitProgram(const Napi::CallbackInfo& info) {
  int fd = LoadForExit(IntAt(info, 0), {});
  if (fd >= 0) close(fd);
  return Napi::Boolean::New(info.Env(), fd >= 0);
}

// Loads a program that only tail-calls the first program of an array. Resolves with its descriptor.
Napi::Value LoadRelay(const Napi::CallbackInfo& info) {
  std::vector<bpf_insn> code = {
      {BPF_LD | BPF_DW | BPF_IMM, BPF_REG_2, BPF_PSEUDO_MAP_FD, 0, IntAt(info, 1)},
      {},
      {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, 0, 0, 0},
      {BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_tail_call},
  };
  return Job::Start(info, "load a relay", [code, function = IntAt(info, 0)] { return LoadForExit(function, code); });
}

// Resolves with the link's descriptor.
Napi::Value AttachRelay(const Napi::CallbackInfo& info) {
  return Job::Start(info, "attach a relay", [fd = IntAt(info, 0)] { return bpf_raw_tracepoint_open(nullptr, fd); });
}

}  // namespace

void ExportFunctions(Napi::Env env, Napi::Object exports) {
  exports.Set("acceptsExitProgram", Napi::Function::New<AcceptsExitProgram>(env));
  exports.Set("loadRelay", Napi::Function::New<LoadRelay>(env));
  exports.Set("attachRelay", Napi::Function::New<AttachRelay>(env));
}

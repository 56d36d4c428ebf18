// Asks the kernel whether it has a BPF feature, by using the feature in a tiny program or map that never runs.
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <unistd.h>

#include <vector>

#include "object.h"
#include "tiny-program.h"

namespace {

int LoadError(std::vector<bpf_insn> code) {
  int fd = LoadTinyProgram(BPF_PROG_TYPE_KPROBE, nullptr, std::move(code));
  if (fd < 0) return -fd;
  close(fd);
  return 0;
}

Napi::Value EmptyProgramError(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), LoadError({}));
}

Napi::Value HasHelper(const Napi::CallbackInfo& info) {
  auto helper = static_cast<bpf_func_id>(IntAt(info, 0));
  return Napi::Boolean::New(info.Env(), libbpf_probe_bpf_helper(BPF_PROG_TYPE_KPROBE, helper, nullptr) == 1);
}

Napi::Value HasMapType(const Napi::CallbackInfo& info) {
  auto type = static_cast<bpf_map_type>(IntAt(info, 0));
  return Napi::Boolean::New(info.Env(), libbpf_probe_bpf_map_type(type, nullptr) == 1);
}

Napi::Value HasProgramType(const Napi::CallbackInfo& info) {
  auto type = static_cast<bpf_prog_type>(IntAt(info, 0));
  return Napi::Boolean::New(info.Env(), libbpf_probe_bpf_prog_type(type, nullptr) == 1);
}

Napi::Value HasAtomicExchange(const Napi::CallbackInfo& info) {
  int error = LoadError({
      {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_1, 0, 0, 0},
      {BPF_STX | BPF_MEM | BPF_DW, BPF_REG_10, BPF_REG_1, -8, 0},
      {BPF_STX | BPF_ATOMIC | BPF_DW, BPF_REG_10, BPF_REG_1, -8, BPF_XCHG},
  });
  return Napi::Boolean::New(info.Env(), error == 0);
}

// Only a kernel that knows this kind of link gets as far as to complain of the perf event's descriptor.
Napi::Value HasPerfLinks(const Napi::CallbackInfo& info) {
  int program = LoadTinyProgram(BPF_PROG_TYPE_KPROBE, nullptr, {});
  bool has = program >= 0 && bpf_link_create(program, -1, BPF_PERF_EVENT, nullptr) == -EBADF;
  if (program >= 0) close(program);
  return Napi::Boolean::New(info.Env(), has);
}

// The change that made a batch's pid stand for a whole process also made the kernel refuse a negative pid, which
// it checks before it complains that the path is not a regular file.
Napi::Value HasProcessBatches(const Napi::CallbackInfo& info) {
  bpf_prog_load_opts batched;
  InitOptions(batched);
  batched.expected_attach_type = kUprobeBatch;
  int program = LoadTinyProgram(BPF_PROG_TYPE_KPROBE, nullptr, {}, &batched);
  if (program < 0) return Napi::Boolean::New(info.Env(), false);
  auto error_for = [program](int pid) {
    unsigned long offset = 0;
    bpf_link_create_opts link;
    InitOptions(link);
    link.uprobe_multi.path = "/";
    link.uprobe_multi.offsets = &offset;
    link.uprobe_multi.cnt = 1;
    link.uprobe_multi.pid = pid;
    return -bpf_link_create(program, 0, kUprobeBatch, &link);
  };
  bool has = error_for(0) == EBADF && error_for(-1) == EINVAL;
  close(program);
  return Napi::Boolean::New(info.Env(), has);
}

}  // namespace

void ExportFeatures(Napi::Env env, Napi::Object exports) {
  exports.Set("emptyProgramError", Napi::Function::New<EmptyProgramError>(env));
  exports.Set("hasHelper", Napi::Function::New<HasHelper>(env));
  exports.Set("hasMapType", Napi::Function::New<HasMapType>(env));
  exports.Set("hasProgramType", Napi::Function::New<HasProgramType>(env));
  exports.Set("hasAtomicExchange", Napi::Function::New<HasAtomicExchange>(env));
  exports.Set("hasProcessBatches", Napi::Function::New<HasProcessBatches>(env));
  exports.Set("hasPerfLinks", Napi::Function::New<HasPerfLinks>(env));
}

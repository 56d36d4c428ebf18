// Finds kernel functions in the kernel's types, and hooks their ends.
#include <bpf/btf.h>
#include <unistd.h>

#include <set>

#include "object.h"

namespace {

// Gives the BTF ids of each named function and of its prototype. A name that the kernel lacks is left out.
Napi::Value KernelFunctions(const Napi::CallbackInfo& info) {
  std::set<std::string, std::less<>> names;
  for (size_t index = 0; index < info.Length(); index++) names.insert(StringAt(info, index));
  std::unique_ptr<btf, decltype(&btf__free)> types(btf__load_vmlinux_btf(), btf__free);
  if (!types) throw SystemError(info.Env(), "read the kernel's types", errno);
  Napi::Array found = Napi::Array::New(info.Env());
  for (uint32_t id = 1; id < btf__type_cnt(types.get()); id++) {
    const btf_type* type = btf__type_by_id(types.get(), id);
    auto name = btf_is_func(type) ? names.find(btf__name_by_offset(types.get(), type->name_off)) : names.end();
    if (name == names.end()) continue;
    Napi::Object function = Napi::Object::New(info.Env());
    function.Set("name", *name);
    function.Set("id", id);
    function.Set("prototypeId", type->type);
    found.Set(found.Length(), function);
    // Of two functions with one name, libbpf takes the first too.
    names.erase(name);
  }
  return found;
}

// Loads these instructions, followed by `return 0`, for the end of a function.
int LoadForExit(int function_id, std::vector<bpf_insn> code) {
  code.push_back({BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0, 0, 0, 0});
  code.push_back({BPF_JMP | BPF_EXIT, 0, 0, 0, 0});
  bpf_prog_load_opts options;
  InitOptions(options);
  options.expected_attach_type = BPF_TRACE_FEXIT;
  options.attach_btf_id = function_id;
  return bpf_prog_load(BPF_PROG_TYPE_TRACING, "dispatch_relay", "Dual BSD/GPL", code.data(), code.size(), &options);
}

// Loads a program that does nothing for the function's end, and never attaches it.
Napi::Value AcceptsExitProgram(const Napi::CallbackInfo& info) {
  int fd = LoadForExit(IntAt(info, 0), {});
  if (fd >= 0) close(fd);
  return Napi::Boolean::New(info.Env(), fd >= 0);
}

}  // namespace

void BpfObject::AimAtExit(const Napi::CallbackInfo& info) {
  Check("aim at a kernel function", bpf_program__set_expected_attach_type(Program(info), BPF_TRACE_FEXIT));
  Check("aim at a kernel function", bpf_program__set_attach_target(Program(info), 0, StringAt(info, 1).c_str()));
}

// Loads a program for the end of a kernel function, which only tail-calls the first program of a map. Resolves with
// its descriptor.
Napi::Value BpfObject::LoadRelay(const Napi::CallbackInfo& info) {
  return Job::Start(info, "load a relay", [map = bpf_map__fd(Map(info)), function = IntAt(info, 1)] {
    return LoadForExit(function, {
                                     {BPF_LD | BPF_DW | BPF_IMM, BPF_REG_2, BPF_PSEUDO_MAP_FD, 0, map},
                                     {},
                                     {BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_3, 0, 0, 0},
                                     {BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_tail_call},
                                 });
  });
}

// Resolves with the link's descriptor.
Napi::Value BpfObject::AttachRelay(const Napi::CallbackInfo& info) {
  return Job::Start(info, "attach a relay", [fd = IntAt(info, 0)] { return bpf_raw_tracepoint_open(nullptr, fd); });
}

void ExportFunctions(Napi::Env env, Napi::Object exports) {
  exports.Set("acceptsExitProgram", Napi::Function::New<AcceptsExitProgram>(env));
  exports.Set("kernelFunctions", Napi::Function::New<KernelFunctions>(env));
}

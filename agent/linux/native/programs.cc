// Lists and inspects the BPF programs that are loaded on the machine, including those of other tools.
#include <bpf/bpf.h>
#include <bpf/btf.h>

#include <vector>

#include "addon.h"

namespace {

int Checked(const Napi::CallbackInfo& info, const char* action, int result) {
  if (result < 0) throw SystemError(info.Env(), action, -result);
  return result;
}

Napi::Value EnableStatistics(const Napi::CallbackInfo& info) {
  int fd = Checked(info, "turn on BPF statistics", bpf_enable_stats(BPF_STATS_RUN_TIME));
  return Napi::Number::New(info.Env(), fd);
}

Napi::Value Ids(const Napi::CallbackInfo& info) {
  Napi::Array ids = Napi::Array::New(info.Env());
  int result;
  for (uint32_t id = 0; !(result = bpf_prog_get_next_id(id, &id));) ids.Set(ids.Length(), id);
  if (result != -ENOENT) Checked(info, "list BPF programs", result);
  return ids;
}

Napi::Value Open(const Napi::CallbackInfo& info) {
  int fd = Checked(info, "open a BPF program", bpf_prog_get_fd_by_id(IntAt(info, 0)));
  return Napi::Number::New(info.Env(), fd);
}

Napi::Value Statistics(const Napi::CallbackInfo& info) {
  bpf_prog_info program{};
  uint32_t size = sizeof(program);
  Checked(info, "read a BPF program", bpf_prog_get_info_by_fd(IntAt(info, 0), &program, &size));
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("id", program.id);
  result.Set("type", program.type);
  result.Set("runNs", static_cast<double>(program.run_time_ns));
  result.Set("runs", static_cast<double>(program.run_cnt));
  result.Set("skips", static_cast<double>(program.recursion_misses));
  return result;
}

// Returns a program's name and the names of its functions. The list is empty if the program has no BTF.
Napi::Value Describe(const Napi::CallbackInfo& info) {
  bpf_prog_info summary{}, details{};
  uint32_t size = sizeof(summary);
  Checked(info, "read a BPF program", bpf_prog_get_info_by_fd(IntAt(info, 0), &summary, &size));
  std::vector<bpf_func_info> functions(summary.nr_func_info);
  details.nr_func_info = functions.size();
  details.func_info_rec_size = sizeof(bpf_func_info);
  details.func_info = reinterpret_cast<uintptr_t>(functions.data());
  Checked(info, "read a BPF program", bpf_prog_get_info_by_fd(IntAt(info, 0), &details, &size));

  Napi::Array names = Napi::Array::New(info.Env());
  if (btf* types = summary.btf_id ? btf__load_from_kernel_by_id(summary.btf_id) : nullptr) {
    for (const bpf_func_info& function : functions) {
      const btf_type* type = btf__type_by_id(types, function.type_id);
      if (type) names.Set(names.Length(), btf__name_by_offset(types, type->name_off));
    }
    btf__free(types);
  }
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("name", std::string(summary.name));
  result.Set("functions", names);
  return result;
}

}  // namespace

void ExportPrograms(Napi::Env env, Napi::Object exports) {
  exports.Set("enableBpfStatistics", Napi::Function::New<EnableStatistics>(env));
  exports.Set("programStatistics", Napi::Function::New<Statistics>(env));
  exports.Set("programIds", Napi::Function::New<Ids>(env));
  exports.Set("openProgram", Napi::Function::New<Open>(env));
  exports.Set("describeProgram", Napi::Function::New<Describe>(env));
}

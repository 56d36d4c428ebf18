// Map elements by descriptor. The caller's buffers must have the map's key and value sizes.
#include <bpf/bpf.h>

#include "addon.h"

namespace {

void Update(const Napi::CallbackInfo& info) {
  int result = bpf_map_update_elem(IntAt(info, 0), BufferAt(info, 1).Data(),
                                   BufferAt(info, 2).Data(), BPF_ANY);
  if (result < 0) throw SystemError(info.Env(), "update map", -result);
}

void Lookup(const Napi::CallbackInfo& info) {
  int result =
      bpf_map_lookup_elem(IntAt(info, 0), BufferAt(info, 1).Data(), BufferAt(info, 2).Data());
  if (result < 0) throw SystemError(info.Env(), "read map", -result);
}

void Delete(const Napi::CallbackInfo& info) {
  int result = bpf_map_delete_elem(IntAt(info, 0), BufferAt(info, 1).Data());
  if (result < 0 && result != -ENOENT) throw SystemError(info.Env(), "delete from map", -result);
}

}  // namespace

void ExportMaps(Napi::Env env, Napi::Object exports) {
  exports.Set("mapUpdate", Napi::Function::New<Update>(env));
  exports.Set("mapLookup", Napi::Function::New<Lookup>(env));
  exports.Set("mapDelete", Napi::Function::New<Delete>(env));
}

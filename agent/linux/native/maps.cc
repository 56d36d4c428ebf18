// Reads and writes the elements of a BPF map, given its descriptor. The caller's buffers must have the map's
// key and value sizes.
#include <bpf/bpf.h>

#include <vector>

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

// Returns all of the map's keys, concatenated in one buffer.
Napi::Value Keys(const Napi::CallbackInfo& info) {
  size_t size = IntAt(info, 1), used = 0;
  std::vector<uint8_t> keys(size);
  int result;
  while (!(result = bpf_map_get_next_key(IntAt(info, 0), used ? &keys[used - size] : nullptr,
                                         &keys[used]))) {
    used += size;
    keys.resize(used + size);
  }
  if (result != -ENOENT) throw SystemError(info.Env(), "list map", -result);
  return Napi::Buffer<uint8_t>::Copy(info.Env(), keys.data(), used);
}

}  // namespace

void ExportMaps(Napi::Env env, Napi::Object exports) {
  exports.Set("mapUpdate", Napi::Function::New<Update>(env));
  exports.Set("mapLookup", Napi::Function::New<Lookup>(env));
  exports.Set("mapKeys", Napi::Function::New<Keys>(env));
  exports.Set("mapDelete", Napi::Function::New<Delete>(env));
}

#include "addon.h"

#include <cstring>

Napi::Error SystemError(Napi::Env env, const std::string& action, int error) {
  Napi::Error result = Napi::Error::New(env, action + ": " + strerror(error));
  result.Set("errno", Napi::Number::New(env, error));
  return result;
}

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ExportObject(env, exports);
  ExportFeatures(env, exports);
  ExportFiles(env, exports);
  ExportFunctions(env, exports);
  ExportMaps(env, exports);
  ExportNetwork(env, exports);
  ExportPrograms(env, exports);
  ExportRing(env, exports);
  ExportTrials(env, exports);
  ExportSystem(env, exports);
  return exports;
}

NODE_API_MODULE(tracegadget, Init)

// Declarations that the addon's source files share. native.ts declares the JavaScript side.
#pragma once

#include <napi.h>

#include <functional>
#include <string>

// An Error whose `errno` is the positive error number.
Napi::Error SystemError(Napi::Env env, const std::string& action, int error);

inline int IntAt(const Napi::CallbackInfo& info, size_t index) {
  return info[index].As<Napi::Number>().Int32Value();
}

inline std::string StringAt(const Napi::CallbackInfo& info, size_t index) {
  return info[index].As<Napi::String>();
}

inline Napi::Buffer<uint8_t> BufferAt(const Napi::CallbackInfo& info, size_t index) {
  return info[index].As<Napi::Buffer<uint8_t>>();
}

// Runs `work` with this thread inside another network namespace. Returns its result, or a negative errno.
int InNetwork(int namespace_fd, const std::function<int()>& work);

void ExportFeatures(Napi::Env env, Napi::Object exports);
void ExportFiles(Napi::Env env, Napi::Object exports);
void ExportFunctions(Napi::Env env, Napi::Object exports);
void ExportNetwork(Napi::Env env, Napi::Object exports);
void ExportPrograms(Napi::Env env, Napi::Object exports);
void ExportObject(Napi::Env env, Napi::Object exports);
void ExportMaps(Napi::Env env, Napi::Object exports);
void ExportRing(Napi::Env env, Napi::Object exports);
void ExportTrials(Napi::Env env, Napi::Object exports);
void ExportSystem(Napi::Env env, Napi::Object exports);

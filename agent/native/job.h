// Runs a libbpf call on the thread pool, and collects what libbpf has to say about it.
#pragma once

#include <bpf/libbpf.h>

#include <cstring>
#include <functional>

#include "addon.h"

constexpr size_t kMaxLogBytes = 64 * 1024;
inline thread_local std::string warnings;

inline int CollectWarning(libbpf_print_level level, const char* format, va_list args) {
  char* text;
  if (level != LIBBPF_WARN || vasprintf(&text, format, args) < 0) return 0;
  warnings += text;
  free(text);
  // A verifier log ends with the reason.
  if (warnings.size() > kMaxLogBytes) warnings.erase(0, warnings.size() - kMaxLogBytes);
  return 0;
}

// libbpf refuses options whose padding is not zero, which `{}` does not promise.
template <typename Options>
void InitOptions(Options& options) {
  memset(&options, 0, sizeof(options));
  options.sz = sizeof(options);
}

// Resolves with the work's result, or rejects with libbpf's warnings if that is negative.
class Job : public Napi::AsyncWorker {
 public:
  static Napi::Value Start(const Napi::CallbackInfo& info, std::string action,
                           std::function<int()> work) {
    Job* job = new Job(info.This().As<Napi::Object>(), std::move(action), std::move(work));
    job->Queue();
    return job->deferred_.Promise();
  }

 private:
  Job(Napi::Object owner, std::string action, std::function<int()> work)
      : AsyncWorker(owner.Env()),
        owner_(Napi::Persistent(owner)),
        deferred_(owner.Env()),
        action_(std::move(action)),
        work_(std::move(work)) {}

  void Execute() override {
    warnings.clear();
    result_ = work_();
    log_ = std::move(warnings);
  }

  void OnOK() override {
    if (result_ >= 0) return deferred_.Resolve(Napi::Number::New(Env(), result_));
    Napi::Error error = SystemError(Env(), action_, -result_);
    error.Set("log", log_);
    deferred_.Reject(error.Value());
  }

  Napi::ObjectReference owner_;
  Napi::Promise::Deferred deferred_;
  std::string action_, log_;
  std::function<int()> work_;
  int result_ = 0;
};

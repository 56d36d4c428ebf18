// Runs a libbpf call off the main thread, and collects the warnings that libbpf prints during the call.
#pragma once

#include <bpf/libbpf.h>

#include <cstring>
#include <ctime>
#include <functional>
#include <memory>
#include <system_error>
#include <thread>

#include "addon.h"

constexpr size_t kMaxLogBytes = 64 * 1024;
inline thread_local std::string warnings;

inline int CollectWarning(libbpf_print_level level, const char* format, va_list args) {
  char* text;
  if (level != LIBBPF_WARN || vasprintf(&text, format, args) < 0) return 0;
  warnings += text;
  free(text);
  // Keep the end of a long log, because that is where the verifier says why it rejected the program.
  if (warnings.size() > kMaxLogBytes) warnings.erase(0, warnings.size() - kMaxLogBytes);
  return 0;
}

// libbpf refuses options whose padding is not zero, which `{}` does not promise.
template <typename Options>
void InitOptions(Options& options) {
  memset(&options, 0, sizeof(options));
  options.sz = sizeof(options);
}

// One asynchronous call. Its promise resolves with the work's result, or rejects with libbpf's warnings if
// the result is negative. In both cases the job sets its owner's `lastCpuMs` to the CPU time that it used.
// Each job has its own thread, because a container can block the call in the kernel, and the whole agent
// shares libuv's four threads.
class Job {
 public:
  static Napi::Value Start(const Napi::CallbackInfo& info, std::string action,
                           std::function<int()> work) {
    Job* job = new Job(info.This().As<Napi::Object>(), std::move(action), std::move(work));
    Napi::Promise promise = job->deferred_.Promise();
    auto done = Done::New(info.Env(), "BpfObject", 0, 1);
    auto finish = [job, done] {
      if (done.NonBlockingCall(job) == napi_ok) done.Release();
    };
    try {
      std::thread([job, finish] {
        job->Execute();
        finish();
      }).detach();
    } catch (const std::system_error&) {
      finish();
    }
    return promise;
  }

 private:
  Job(Napi::Object owner, std::string action, std::function<int()> work)
      : owner_(Napi::Persistent(owner)),
        deferred_(owner.Env()),
        action_(std::move(action)),
        work_(std::move(work)) {}

  void Execute() {
    result_ = work_();
    log_ = std::move(warnings);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &cpu_time_);
  }

  void Settle(Napi::Env env) {
    owner_.Set("lastCpuMs", cpu_time_.tv_sec * 1e3 + cpu_time_.tv_nsec / 1e6);
    if (result_ >= 0) return deferred_.Resolve(Napi::Number::New(env, result_));
    Napi::Error error = SystemError(env, action_, -result_);
    error.Set("log", log_);
    deferred_.Reject(error.Value());
  }

  // The environment is null once Node is shutting down.
  static void OnDone(Napi::Env env, Napi::Function, std::nullptr_t*, Job* job) {
    if (env) std::unique_ptr<Job>(job)->Settle(env);
  }
  using Done = Napi::TypedThreadSafeFunction<std::nullptr_t, Job, OnDone>;

  Napi::ObjectReference owner_;
  Napi::Promise::Deferred deferred_;
  std::string action_, log_;
  std::function<int()> work_;
  timespec cpu_time_{};
  // The job fails with this initial value if its thread cannot be started.
  int result_ = -EAGAIN;
};

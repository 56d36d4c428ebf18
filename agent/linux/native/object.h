// Wraps a libbpf object and its links for JavaScript. Slow calls run on other threads. libbpf is not
// thread-safe, so the caller must make only one call at a time on each object.
#pragma once

#include <bpf/bpf.h>
#include <linux/perf_event.h>

#include <map>
#include <vector>

#include "job.h"

// This is BPF_TRACE_UPROBE_MULTI, which the headers of Linux 6.1 lack.
inline const auto kUprobeBatch = static_cast<bpf_attach_type>(48);

class BpfObject : public Napi::ObjectWrap<BpfObject> {
 public:
  explicit BpfObject(const Napi::CallbackInfo& info);
  ~BpfObject() override { Release(); }

  Napi::Value Btf(const Napi::CallbackInfo& info);
  Napi::Value Sections(const Napi::CallbackInfo& info);
  Napi::Value HasMap(const Napi::CallbackInfo& info);
  Napi::Value MapFd(const Napi::CallbackInfo& info);
  void SetMaxEntries(const Napi::CallbackInfo& info);
  void SetKeySize(const Napi::CallbackInfo& info);
  void ReuseMap(const Napi::CallbackInfo& info);
  void ShareMapsOf(const Napi::CallbackInfo& info);
  Napi::Value ProgramFd(const Napi::CallbackInfo& info);
  void SetAttachTarget(const Napi::CallbackInfo& info);
  void WriteInitialValue(const Napi::CallbackInfo& info);
  void SkipProgram(const Napi::CallbackInfo& info);
  void BatchUprobes(const Napi::CallbackInfo& info);
  Napi::Value Load(const Napi::CallbackInfo& info);
  Napi::Value Instructions(const Napi::CallbackInfo& info);
  Napi::Value LoadLike(const Napi::CallbackInfo& info);
  Napi::Value Run(const Napi::CallbackInfo& info);
  Napi::Value Close(const Napi::CallbackInfo& info);
  Napi::Value Attach(const Napi::CallbackInfo& info);
  Napi::Value LinkUprobe(const Napi::CallbackInfo& info);
  Napi::Value LinkUprobes(const Napi::CallbackInfo& info);
  Napi::Value CloseLink(const Napi::CallbackInfo& info);
  Napi::Value AttachKprobe(const Napi::CallbackInfo& info);
  Napi::Value AttachTracepoint(const Napi::CallbackInfo& info);
  Napi::Value AttachCpuClock(const Napi::CallbackInfo& info);
  Napi::Value AttachContextSwitches(const Napi::CallbackInfo& info);
  Napi::Value AttachCgroup(const Napi::CallbackInfo& info);
  Napi::Value AttachTcx(const Napi::CallbackInfo& info);
  void AimAtExit(const Napi::CallbackInfo& info);
  Napi::Value OpenIterator(const Napi::CallbackInfo& info);
  Napi::Value Detach(const Napi::CallbackInfo& info);

 private:
  bpf_object* Open();
  bpf_map* Map(const Napi::CallbackInfo& info);
  bpf_program* Program(const Napi::CallbackInfo& info);
  void Check(const char* action, int result);
  int AttachPerfEvent(bpf_program* program, perf_event_attr event, int cpu, int cookie);
  int Keep(bpf_link* link);
  void ForgetCoreTypes();
  int Release();

  std::vector<uint8_t> image_;
  bpf_object* object_ = nullptr;
  // A file in memory, which libbpf reads during the load.
  int core_types_fd_ = -1;
  bool closed_ = false;
  std::map<int, bpf_link*> links_;
  int last_link_ = 0;
};

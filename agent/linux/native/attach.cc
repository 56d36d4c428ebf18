// The methods of BpfObject that attach and detach programs.
#include <sys/syscall.h>
#include <unistd.h>

#include "object.h"

// A member that is absent counts as zero.
static uint64_t NumberIn(Napi::Object object, const char* name) {
  Napi::Value value = object.Get(name);
  return value.IsUndefined() ? 0 : value.As<Napi::Number>().Int64Value();
}

Napi::Value BpfObject::Attach(const Napi::CallbackInfo& info) {
  return Job::Start(info, "attach " + StringAt(info, 0), [this, program = Program(info)] {
    return Keep(bpf_program__attach(program));
  });
}

// Links a program to one place in a file through a perf event, and resolves with the link's descriptor.
Napi::Value BpfObject::LinkUprobe(const Napi::CallbackInfo& info) {
  auto place = info[2].As<Napi::Object>();
  perf_event_attr event{};
  event.size = sizeof(event);
  event.type = IntAt(info, 5);
  // The two parts of `config` are described in /sys/bus/event_source/devices/uprobe/format.
  event.config = NumberIn(place, "semaphoreOffset") << 32 | info[3].As<Napi::Boolean>().Value();
  event.config2 = NumberIn(place, "fileOffset");
  auto work = [event, cookie = NumberIn(place, "cookie"), program = IntAt(info, 0), path = StringAt(info, 1),
               pid = IntAt(info, 4)]() mutable {
    event.config1 = reinterpret_cast<uintptr_t>(path.c_str());
    int fd = syscall(SYS_perf_event_open, &event, pid ? pid : -1, pid ? -1 : 0, -1, PERF_FLAG_FD_CLOEXEC);
    if (fd < 0) return -errno;
    bpf_link_create_opts options;
    InitOptions(options);
    options.perf_event.bpf_cookie = cookie;
    int link = bpf_link_create(program, fd, BPF_PERF_EVENT, &options);
    // The link keeps the event open.
    close(fd);
    return link;
  };
  return Job::Start(info, "attach uprobe", work);
}

// Makes one link for many places in a file. The program must have been through BatchUprobes.
Napi::Value BpfObject::LinkUprobes(const Napi::CallbackInfo& info) {
  std::vector<unsigned long> offsets, semaphores;
  std::vector<__u64> cookies;
  auto places = info[2].As<Napi::Array>();
  for (uint32_t index = 0; index < places.Length(); index++) {
    auto place = places.Get(index).As<Napi::Object>();
    offsets.push_back(NumberIn(place, "fileOffset"));
    semaphores.push_back(NumberIn(place, "semaphoreOffset"));
    cookies.push_back(NumberIn(place, "cookie"));
  }
  bool at_return = info[3].As<Napi::Boolean>();
  auto work = [offsets, semaphores, cookies, at_return, program = IntAt(info, 0), path = StringAt(info, 1),
               pid = IntAt(info, 4)] {
    bpf_link_create_opts options;
    InitOptions(options);
    options.uprobe_multi.path = path.c_str();
    options.uprobe_multi.offsets = offsets.data();
    options.uprobe_multi.ref_ctr_offsets = semaphores.data();
    options.uprobe_multi.cookies = cookies.data();
    options.uprobe_multi.cnt = offsets.size();
    // The only flag is BPF_F_UPROBE_MULTI_RETURN.
    options.uprobe_multi.flags = at_return;
    options.uprobe_multi.pid = pid;
    return bpf_link_create(program, 0, kUprobeBatch, &options);
  };
  return Job::Start(info, "attach uprobe", work);
}

// This touches nothing of libbpf's, so any number of these calls may be in progress at once.
Napi::Value BpfObject::CloseLink(const Napi::CallbackInfo& info) {
  return Job::Start(info, "detach", [fd = IntAt(info, 0)] { return close(fd) ? -errno : 0; });
}

Napi::Value BpfObject::AttachKprobe(const Napi::CallbackInfo& info) {
  bool at_return = info[3].As<Napi::Boolean>();
  auto work = [this, at_return, program = Program(info), function = StringAt(info, 1),
               offset = IntAt(info, 2), cookie = IntAt(info, 4)] {
    bpf_kprobe_opts options;
    InitOptions(options);
    options.offset = offset;
    options.retprobe = at_return;
    options.bpf_cookie = cookie;
    // Insist on a BPF link, because the legacy method leaves an event in tracefs if the agent is killed.
    options.attach_mode = PROBE_ATTACH_MODE_LINK;
    return Keep(bpf_program__attach_kprobe_opts(program, function.c_str(), &options));
  };
  return Job::Start(info, "attach to " + StringAt(info, 1), work);
}

// Takes the tracepoint's id, because libbpf's lookup by name needs tracefs to be mounted in the usual place.
Napi::Value BpfObject::AttachTracepoint(const Napi::CallbackInfo& info) {
  auto work = [this, program = Program(info), id = IntAt(info, 1), cookie = IntAt(info, 2)] {
    perf_event_attr event{};
    event.type = PERF_TYPE_TRACEPOINT;
    event.config = id;
    return AttachPerfEvent(program, event, 0, cookie);
  };
  return Job::Start(info, "attach tracepoint", work);
}

Napi::Value BpfObject::AttachCpuClock(const Napi::CallbackInfo& info) {
  auto work = [this, program = Program(info), cpu = IntAt(info, 1), period_ns = IntAt(info, 2)] {
    perf_event_attr event{};
    event.type = PERF_TYPE_SOFTWARE;
    event.config = PERF_COUNT_SW_CPU_CLOCK;
    event.sample_period = period_ns;
    event.exclude_idle = 1;
    return AttachPerfEvent(program, event, cpu, 0);
  };
  return Job::Start(info, "sample a CPU", work);
}

Napi::Value BpfObject::AttachContextSwitches(const Napi::CallbackInfo& info) {
  return Job::Start(info, "watch a CPU's context switches", [this, program = Program(info), cpu = IntAt(info, 1)] {
    perf_event_attr event{};
    event.type = PERF_TYPE_SOFTWARE;
    event.config = PERF_COUNT_SW_CONTEXT_SWITCHES;
    event.sample_period = 1;
    return AttachPerfEvent(program, event, cpu, 0);
  });
}

Napi::Value BpfObject::AttachCgroup(const Napi::CallbackInfo& info) {
  return Job::Start(info, "attach to a cgroup", [this, program = Program(info), fd = IntAt(info, 1)] {
    return Keep(bpf_program__attach_cgroup(program, fd));
  });
}

Napi::Value BpfObject::AttachTcx(const Napi::CallbackInfo& info) {
  auto work = [this, program = Program(info), network = IntAt(info, 1), interface = IntAt(info, 2)] {
    return InNetwork(network, [&] { return Keep(bpf_program__attach_tcx(program, interface, nullptr)); });
  };
  return Job::Start(info, "attach to an interface", work);
}

// Resolves with a descriptor that runs the iterator as it is read.
Napi::Value BpfObject::OpenIterator(const Napi::CallbackInfo& info) {
  return Job::Start(info, "iterate with " + StringAt(info, 0), [program = Program(info)] {
    bpf_link* link = bpf_program__attach_iter(program, nullptr);
    if (!link) return -errno;
    int fd = bpf_iter_create(bpf_link__fd(link));
    bpf_link__destroy(link);
    return fd;
  });
}

Napi::Value BpfObject::Detach(const Napi::CallbackInfo& info) {
  return Job::Start(info, "detach", [this, id = IntAt(info, 0)] {
    auto link = links_.extract(id);
    return link ? bpf_link__destroy(link.mapped()) : 0;
  });
}

int BpfObject::AttachPerfEvent(bpf_program* program, perf_event_attr event, int cpu, int cookie) {
  event.size = sizeof(event);
  int fd = syscall(SYS_perf_event_open, &event, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);
  if (fd < 0) return -errno;
  bpf_perf_event_opts options;
  InitOptions(options);
  options.bpf_cookie = cookie;
  int link = Keep(bpf_program__attach_perf_event_opts(program, fd, &options));
  if (link < 0) close(fd);
  return link;
}

// Stores a new link and returns its number. Returns a negative errno if libbpf failed to make the link.
int BpfObject::Keep(bpf_link* link) {
  if (!link) return -errno;
  links_[++last_link_] = link;
  return last_link_;
}

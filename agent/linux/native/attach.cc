// The methods of BpfObject that attach and detach programs.
#include <sys/syscall.h>
#include <unistd.h>

#include "object.h"
#include "stand-in.h"

Napi::Value BpfObject::Attach(const Napi::CallbackInfo& info) {
  return Job::Start(info, "attach " + StringAt(info, 0), [this, program = Program(info)] {
    return Keep(bpf_program__attach(program));
  });
}

Napi::Value BpfObject::AttachUprobe(const Napi::CallbackInfo& info) {
  size_t offset = info[2].As<Napi::Number>().Int64Value();
  bool at_return = info[3].As<Napi::Boolean>();
  size_t semaphore = info[5].As<Napi::Number>().Int64Value();
  auto work = [this, offset, at_return, semaphore, program = Program(info), path = StringAt(info, 1),
               cookie = IntAt(info, 4), pid = IntAt(info, 6)] {
    bpf_uprobe_opts options;
    InitOptions(options);
    options.retprobe = at_return;
    options.bpf_cookie = cookie;
    options.ref_ctr_offset = semaphore;
    return Keep(bpf_program__attach_uprobe_opts(program, pid, path.c_str(), offset, &options));
  };
  return Job::Start(info, "attach uprobe", work);
}

// Makes one link for many places in a file. The program must have been through BatchUprobes.
Napi::Value BpfObject::AttachUprobes(const Napi::CallbackInfo& info) {
  std::vector<unsigned long> offsets;
  std::vector<__u64> cookies;
  auto places = info[2].As<Napi::Array>();
  for (uint32_t index = 0; index < places.Length(); index++) {
    auto place = places.Get(index).As<Napi::Object>();
    offsets.push_back(place.Get("fileOffset").As<Napi::Number>().Int64Value());
    cookies.push_back(place.Get("cookie").As<Napi::Number>().Int64Value());
  }
  bool at_return = info[3].As<Napi::Boolean>();
  auto work = [this, offsets, cookies, at_return, program = Program(info), path = StringAt(info, 1)] {
    bpf_uprobe_multi_opts options;
    InitOptions(options);
    options.offsets = offsets.data();
    options.cookies = cookies.data();
    options.cnt = offsets.size();
    options.retprobe = at_return;
    return Keep(bpf_program__attach_uprobe_multi(program, -1, path.c_str(), nullptr, &options));
  };
  return Job::Start(info, "attach uprobe", work);
}

Napi::Value BpfObject::AttachUsdt(const Napi::CallbackInfo& info) {
  std::string provider = StringAt(info, 2), name = StringAt(info, 3);
  auto work = [this, provider, name, program = Program(info), path = StringAt(info, 1),
               cookie = IntAt(info, 4), outline_fd = IntAt(info, 5)] {
    StandIn outline(path, outline_fd);
    bpf_usdt_opts options;
    InitOptions(options);
    options.usdt_cookie = cookie;
    return Keep(bpf_program__attach_usdt(program, -1, path.c_str(), provider.c_str(),
                                         name.c_str(), &options));
  };
  return Job::Start(info, "attach " + provider + ":" + name, work);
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

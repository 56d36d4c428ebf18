// A libbpf object and its links. Slow calls run on the thread pool; libbpf is not thread-safe, so
// the caller runs one at a time per object.
#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <linux/perf_event.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <map>
#include <vector>

#include "job.h"

namespace {

class BpfObject : public Napi::ObjectWrap<BpfObject> {
 public:
  explicit BpfObject(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    auto bytes = BufferAt(info, 0);
    std::string name = StringAt(info, 1);
    // libbpf reads from this memory until the object is loaded.
    image_.assign(bytes.Data(), bytes.Data() + bytes.Length());
    bpf_object_open_opts options;
    InitOptions(options);
    options.object_name = name.c_str();
    warnings.clear();
    object_ = bpf_object__open_mem(image_.data(), image_.size(), &options);
    if (object_) return;
    Napi::Error error = SystemError(info.Env(), "open " + name, errno);
    error.Set("log", warnings);
    throw error;
  }

  ~BpfObject() override { Release(); }

  Napi::Value Btf(const Napi::CallbackInfo& info) {
    const btf* types = bpf_object__btf(Open());
    if (!types) throw SystemError(info.Env(), "read BTF", ENODATA);
    uint32_t size;
    auto* data = static_cast<const uint8_t*>(btf__raw_data(types, &size));
    if (!data) throw SystemError(info.Env(), "read BTF", errno);
    return Napi::Buffer<uint8_t>::Copy(info.Env(), data, size);
  }

  Napi::Value Sections(const Napi::CallbackInfo& info) {
    Napi::Object sections = Napi::Object::New(info.Env());
    bpf_program* program;
    bpf_object__for_each_program(program, Open()) {
      sections.Set(bpf_program__name(program), bpf_program__section_name(program));
    }
    return sections;
  }

  Napi::Value HasMap(const Napi::CallbackInfo& info) {
    return Napi::Boolean::New(info.Env(),
                              bpf_object__find_map_by_name(Open(), StringAt(info, 0).c_str()));
  }

  Napi::Value MapFd(const Napi::CallbackInfo& info) {
    return Napi::Number::New(info.Env(), bpf_map__fd(Map(info)));
  }

  void SetMaxEntries(const Napi::CallbackInfo& info) {
    Check("resize map", bpf_map__set_max_entries(Map(info), IntAt(info, 1)));
  }

  void SetKeySize(const Napi::CallbackInfo& info) {
    Check("resize key", bpf_map__set_key_size(Map(info), IntAt(info, 1)));
  }

  void ReuseMap(const Napi::CallbackInfo& info) {
    Check("share map", bpf_map__reuse_fd(Map(info), IntAt(info, 1)));
  }

  void WriteInitialValue(const Napi::CallbackInfo& info) {
    size_t size, offset = info[1].As<Napi::Number>().Uint32Value();
    auto* data = static_cast<uint8_t*>(bpf_map__initial_value(Map(info), &size));
    auto bytes = BufferAt(info, 2);
    Check("set variable", data && offset + bytes.Length() <= size ? 0 : -ERANGE);
    std::copy_n(bytes.Data(), bytes.Length(), data + offset);
  }

  void SkipProgram(const Napi::CallbackInfo& info) {
    Check("skip program", bpf_program__set_autoload(Program(info), false));
  }

  Napi::Value Load(const Napi::CallbackInfo& info) {
    return Job::Start(info, "load", [object = Open()] { return bpf_object__load(object); });
  }

  Napi::Value Attach(const Napi::CallbackInfo& info) {
    return Job::Start(info, "attach " + StringAt(info, 0), [this, program = Program(info)] {
      return Keep(bpf_program__attach(program));
    });
  }

  // Runs an iterator to its end. It sends its records through the ring, so its own output is dropped.
  Napi::Value Iterate(const Napi::CallbackInfo& info) {
    return Job::Start(info, "iterate with " + StringAt(info, 0), [program = Program(info)] {
      bpf_link* link = bpf_program__attach_iter(program, nullptr);
      if (!link) return -errno;
      int fd = bpf_iter_create(bpf_link__fd(link));
      int result = fd < 0 ? fd : 1;
      // The kernel answers EAGAIN after a million objects without output.
      for (char output[256]; result > 0 || result == -EAGAIN || result == -EINTR;) {
        result = read(fd, output, sizeof(output));
        if (result < 0) result = -errno;
      }
      if (fd >= 0) close(fd);
      bpf_link__destroy(link);
      return result;
    });
  }

  Napi::Value AttachUprobe(const Napi::CallbackInfo& info) {
    size_t offset = info[2].As<Napi::Number>().Int64Value();
    bool at_return = info[3].As<Napi::Boolean>();
    size_t semaphore = info[5].As<Napi::Number>().Int64Value();
    auto work = [this, offset, at_return, semaphore, program = Program(info), path = StringAt(info, 1),
                 cookie = IntAt(info, 4)] {
      bpf_uprobe_opts options;
      InitOptions(options);
      options.retprobe = at_return;
      options.bpf_cookie = cookie;
      options.ref_ctr_offset = semaphore;
      return Keep(bpf_program__attach_uprobe_opts(program, -1, path.c_str(), offset, &options));
    };
    return Job::Start(info, "attach uprobe", work);
  }

  Napi::Value AttachUsdt(const Napi::CallbackInfo& info) {
    std::string provider = StringAt(info, 2), name = StringAt(info, 3);
    auto work = [this, provider, name, program = Program(info), path = StringAt(info, 1),
                 cookie = IntAt(info, 4)] {
      bpf_usdt_opts options;
      InitOptions(options);
      options.usdt_cookie = cookie;
      return Keep(bpf_program__attach_usdt(program, -1, path.c_str(), provider.c_str(),
                                           name.c_str(), &options));
    };
    return Job::Start(info, "attach " + provider + ":" + name, work);
  }

  Napi::Value AttachKprobe(const Napi::CallbackInfo& info) {
    bool at_return = info[3].As<Napi::Boolean>();
    auto work = [this, at_return, program = Program(info), function = StringAt(info, 1),
                 offset = IntAt(info, 2), cookie = IntAt(info, 4)] {
      bpf_kprobe_opts options;
      InitOptions(options);
      options.offset = offset;
      options.retprobe = at_return;
      options.bpf_cookie = cookie;
      // The legacy way leaves an event in tracefs if we are killed.
      options.attach_mode = PROBE_ATTACH_MODE_LINK;
      return Keep(bpf_program__attach_kprobe_opts(program, function.c_str(), &options));
    };
    return Job::Start(info, "attach to " + StringAt(info, 1), work);
  }

  // By id, since libbpf's own way needs tracefs mounted in the usual place.
  Napi::Value AttachTracepoint(const Napi::CallbackInfo& info) {
    auto work = [this, program = Program(info), id = IntAt(info, 1), cookie = IntAt(info, 2)] {
      perf_event_attr event{};
      event.type = PERF_TYPE_TRACEPOINT;
      event.config = id;
      return AttachPerfEvent(program, event, 0, cookie);
    };
    return Job::Start(info, "attach tracepoint", work);
  }

  Napi::Value AttachCpuClock(const Napi::CallbackInfo& info) {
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

  // Loads raw instructions with the type of one of our programs, and resolves with the descriptor.
  Napi::Value LoadLike(const Napi::CallbackInfo& info) {
    auto bytes = BufferAt(info, 1);
    std::vector<bpf_insn> code(bytes.Length() / sizeof(bpf_insn));
    memcpy(code.data(), bytes.Data(), code.size() * sizeof(bpf_insn));
    return Job::Start(info, "load generated code", [code, type = bpf_program__type(Program(info))] {
      std::string log(kMaxLogBytes, 0);
      bpf_prog_load_opts options;
      InitOptions(options);
      // At level 0 libbpf asks for the log only after a failure.
      options.log_buf = log.data();
      options.log_size = log.size();
      int fd = bpf_prog_load(type, "tg_generated", "Dual BSD/GPL", code.data(), code.size(), &options);
      if (fd < 0) warnings = log.c_str() + std::string("-- END PROG LOAD LOG --");
      return fd;
    });
  }

  Napi::Value Detach(const Napi::CallbackInfo& info) {
    return Job::Start(info, "detach", [this, id = IntAt(info, 0)] {
      auto link = links_.extract(id);
      return link ? bpf_link__destroy(link.mapped()) : 0;
    });
  }

  Napi::Value Run(const Napi::CallbackInfo& info) {
    bool lossless;
    uint64_t argument = info[1].As<Napi::BigInt>().Uint64Value(&lossless);
    bpf_test_run_opts options;
    InitOptions(options);
    options.ctx_in = &argument;
    options.ctx_size_in = sizeof(argument);
    Check("run program", bpf_prog_test_run_opts(bpf_program__fd(Program(info)), &options));
    return Napi::Number::New(info.Env(), options.retval);
  }

  Napi::Value Close(const Napi::CallbackInfo& info) {
    closed_ = true;
    return Job::Start(info, "close", [this] { return Release(); });
  }

 private:
  bpf_object* Open() {
    if (closed_) throw SystemError(Env(), "use BPF object", EBADF);
    return object_;
  }

  bpf_map* Map(const Napi::CallbackInfo& info) {
    bpf_map* map = bpf_object__find_map_by_name(Open(), StringAt(info, 0).c_str());
    if (!map) throw SystemError(Env(), "find map " + StringAt(info, 0), ENOENT);
    return map;
  }

  bpf_program* Program(const Napi::CallbackInfo& info) {
    bpf_program* program = bpf_object__find_program_by_name(Open(), StringAt(info, 0).c_str());
    if (!program) throw SystemError(Env(), "find program " + StringAt(info, 0), ENOENT);
    return program;
  }

  void Check(const char* action, int result) {
    if (result < 0) throw SystemError(Env(), action, -result);
  }

  int AttachPerfEvent(bpf_program* program, perf_event_attr event, int cpu, int cookie) {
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

  int Keep(bpf_link* link) {
    if (!link) return -errno;
    links_[++last_link_] = link;
    return last_link_;
  }

  int Release() {
    for (auto& [id, link] : links_) bpf_link__destroy(link);
    links_.clear();
    bpf_object__close(object_);
    object_ = nullptr;
    return 0;
  }

  std::vector<uint8_t> image_;
  bpf_object* object_ = nullptr;
  bool closed_ = false;
  std::map<int, bpf_link*> links_;
  int last_link_ = 0;
};

}  // namespace

void ExportObject(Napi::Env env, Napi::Object exports) {
  using B = BpfObject;
  libbpf_set_print(CollectWarning);
  exports.Set("BpfObject",
              B::DefineClass(env, "BpfObject",
                             {
                                 B::InstanceMethod<&B::Btf>("btf"),
                                 B::InstanceMethod<&B::Sections>("sections"),
                                 B::InstanceMethod<&B::HasMap>("hasMap"),
                                 B::InstanceMethod<&B::MapFd>("mapFd"),
                                 B::InstanceMethod<&B::SetMaxEntries>("setMaxEntries"),
                                 B::InstanceMethod<&B::SetKeySize>("setKeySize"),
                                 B::InstanceMethod<&B::ReuseMap>("reuseMap"),
                                 B::InstanceMethod<&B::WriteInitialValue>("writeInitialValue"),
                                 B::InstanceMethod<&B::SkipProgram>("skipProgram"),
                                 B::InstanceMethod<&B::Load>("load"),
                                 B::InstanceMethod<&B::Attach>("attach"),
                                 B::InstanceMethod<&B::AttachCpuClock>("attachCpuClock"),
                                 B::InstanceMethod<&B::Iterate>("iterate"),
                                 B::InstanceMethod<&B::AttachUprobe>("attachUprobe"),
                                 B::InstanceMethod<&B::AttachUsdt>("attachUsdt"),
                                 B::InstanceMethod<&B::AttachKprobe>("attachKprobe"),
                                 B::InstanceMethod<&B::AttachTracepoint>("attachTracepoint"),
                                 B::InstanceMethod<&B::LoadLike>("loadLike"),
                                 B::InstanceMethod<&B::Detach>("detach"),
                                 B::InstanceMethod<&B::Run>("run"),
                                 B::InstanceMethod<&B::Close>("close"),
                             }));
}

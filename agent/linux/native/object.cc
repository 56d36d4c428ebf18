// The methods of BpfObject that open, configure, load and close the object.
#include "object.h"

#include <bpf/btf.h>
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <utility>

namespace {

// Returns a descriptor, or -1. Without the file, libbpf reads the kernel's types as usual.
int MemoryFileWith(const Napi::Buffer<uint8_t>& bytes) {
  int fd = memfd_create("tracegadget-types", MFD_CLOEXEC);
  if (fd < 0 || write(fd, bytes.Data(), bytes.Length()) == static_cast<ssize_t>(bytes.Length())) return fd;
  close(fd);
  return -1;
}

// libbpf would parse all of the kernel's types to find one id for a tp_btf program, unless the program has another
// program as its target. So Load passes the id as that target's descriptor, and this moves it to its proper place.
int UseTracepointType(bpf_program*, bpf_prog_load_opts* options, long) {
  options->attach_btf_id = std::exchange(options->attach_prog_fd, 0);
  return options->attach_btf_id ? 0 : -ESRCH;
}

int AttachToTracepoint(const bpf_program* program, long, bpf_link** link) {
  *link = bpf_program__attach_trace(program);
  return *link ? 0 : -errno;
}

int HandleTracepointSections() {
  libbpf_prog_handler_opts options;
  InitOptions(options);
  options.prog_prepare_load_fn = UseTracepointType;
  options.prog_attach_fn = AttachToTracepoint;
  return libbpf_register_prog_handler("tp_btf+", BPF_PROG_TYPE_TRACING, BPF_TRACE_RAW_TP, &options);
}

}  // namespace

BpfObject::BpfObject(const Napi::CallbackInfo& info) : ObjectWrap(info) {
  auto bytes = BufferAt(info, 0);
  std::string name = StringAt(info, 1);
  // libbpf reads from this memory until the object is loaded.
  image_.assign(bytes.Data(), bytes.Data() + bytes.Length());
  bpf_object_open_opts options;
  InitOptions(options);
  options.object_name = name.c_str();
  if (info[2].IsBuffer()) core_types_fd_ = MemoryFileWith(BufferAt(info, 2));
  std::string core_types_path = "/proc/self/fd/" + std::to_string(core_types_fd_);
  if (core_types_fd_ >= 0 && access(core_types_path.c_str(), R_OK) == 0)
    options.btf_custom_path = core_types_path.c_str();
  warnings.clear();
  object_ = bpf_object__open_mem(image_.data(), image_.size(), &options);
  if (object_) return;
  Napi::Error error = SystemError(info.Env(), "open " + name, errno);
  error.Set("log", warnings);
  ForgetCoreTypes();
  throw error;
}

Napi::Value BpfObject::Btf(const Napi::CallbackInfo& info) {
  const btf* types = bpf_object__btf(Open());
  if (!types) throw SystemError(info.Env(), "read BTF", ENODATA);
  uint32_t size;
  auto* data = static_cast<const uint8_t*>(btf__raw_data(types, &size));
  if (!data) throw SystemError(info.Env(), "read BTF", errno);
  return Napi::Buffer<uint8_t>::Copy(info.Env(), data, size);
}

Napi::Value BpfObject::Sections(const Napi::CallbackInfo& info) {
  Napi::Object sections = Napi::Object::New(info.Env());
  bpf_program* program;
  bpf_object__for_each_program(program, Open()) {
    sections.Set(bpf_program__name(program), bpf_program__section_name(program));
  }
  return sections;
}

Napi::Value BpfObject::HasMap(const Napi::CallbackInfo& info) {
  return Napi::Boolean::New(info.Env(),
                            bpf_object__find_map_by_name(Open(), StringAt(info, 0).c_str()));
}

Napi::Value BpfObject::MapFd(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), bpf_map__fd(Map(info)));
}

void BpfObject::SetMaxEntries(const Napi::CallbackInfo& info) {
  Check("resize map", bpf_map__set_max_entries(Map(info), IntAt(info, 1)));
}

void BpfObject::SetKeySize(const Napi::CallbackInfo& info) {
  Check("resize key", bpf_map__set_key_size(Map(info), IntAt(info, 1)));
}

void BpfObject::ReuseMap(const Napi::CallbackInfo& info) {
  Check("share map", bpf_map__reuse_fd(Map(info), IntAt(info, 1)));
}

// Reuses the maps of a loaded object that was opened from the same image. Read-only data is not shared, so
// that each copy can have its own constants.
void BpfObject::ShareMapsOf(const Napi::CallbackInfo& info) {
  bpf_object* owner = Unwrap(info[0].As<Napi::Object>())->Open();
  bpf_map *map, *theirs = nullptr;
  bpf_object__for_each_map(map, Open()) {
    theirs = bpf_object__next_map(owner, theirs);
    if (bpf_map__is_internal(map) && bpf_map__map_flags(map) & BPF_F_RDONLY_PROG) continue;
    Check("share map", bpf_map__reuse_fd(map, bpf_map__fd(theirs)));
  }
}

Napi::Value BpfObject::ProgramFd(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), bpf_program__fd(Program(info)));
}

void BpfObject::SetAttachTarget(const Napi::CallbackInfo& info) {
  Check("aim at a BPF function",
        bpf_program__set_attach_target(Program(info), IntAt(info, 1), StringAt(info, 2).c_str()));
}

void BpfObject::WriteInitialValue(const Napi::CallbackInfo& info) {
  size_t size, offset = info[1].As<Napi::Number>().Uint32Value();
  auto* data = static_cast<uint8_t*>(bpf_map__initial_value(Map(info), &size));
  auto bytes = BufferAt(info, 2);
  Check("set variable", data && offset + bytes.Length() <= size ? 0 : -ERANGE);
  std::copy_n(bytes.Data(), bytes.Length(), data + offset);
}

void BpfObject::AimAtExit(const Napi::CallbackInfo& info) {
  Check("aim at a kernel function", bpf_program__set_expected_attach_type(Program(info), BPF_TRACE_FEXIT));
}

void BpfObject::SkipProgram(const Napi::CallbackInfo& info) {
  Check("skip program", bpf_program__set_autoload(Program(info), false));
}

void BpfObject::BatchUprobes(const Napi::CallbackInfo& info) {
  Check("batch uprobes", bpf_program__set_expected_attach_type(Program(info), kUprobeBatch));
}

Napi::Value BpfObject::Load(const Napi::CallbackInfo& info) {
  auto tracepoint_types = info[0].As<Napi::Object>();
  bpf_program* program;
  bpf_object__for_each_program(program, Open()) {
    Napi::Value id = tracepoint_types.Get(bpf_program__name(program));
    if (id.IsNumber() && bpf_program__type(program) == BPF_PROG_TYPE_TRACING)
      Check("aim at a tracepoint", bpf_program__set_attach_target(program, id.As<Napi::Number>(), nullptr));
  }
  return Job::Start(info, "load", [this] {
    int result = bpf_object__load(object_);
    ForgetCoreTypes();
    std::vector<uint8_t>().swap(image_);
    // libbpf may just have freed a copy of the kernel's types. Without a trim, each thread's malloc arena would
    // keep those pages.
    malloc_trim(0);
    return result;
  });
}

// After the load, the instructions refer to this object's maps by their descriptors.
Napi::Value BpfObject::Instructions(const Napi::CallbackInfo& info) {
  bpf_program* program = Program(info);
  return Napi::Buffer<uint8_t>::Copy(info.Env(), reinterpret_cast<const uint8_t*>(bpf_program__insns(program)),
                                     bpf_program__insn_cnt(program) * sizeof(bpf_insn));
}

// Loads raw instructions with the type of one of our programs, and resolves with the descriptor.
Napi::Value BpfObject::LoadLike(const Napi::CallbackInfo& info) {
  auto bytes = BufferAt(info, 1);
  std::vector<bpf_insn> code(bytes.Length() / sizeof(bpf_insn));
  memcpy(code.data(), bytes.Data(), code.size() * sizeof(bpf_insn));
  return Job::Start(info, "load generated code", [code, model = Program(info)] {
    std::string log(kMaxLogBytes, 0);
    bpf_prog_load_opts options;
    InitOptions(options);
    // At level 0 libbpf asks for the log only after a failure.
    options.log_buf = log.data();
    options.log_size = log.size();
    options.expected_attach_type = bpf_program__expected_attach_type(model);
    int fd = bpf_prog_load(bpf_program__type(model), "tg_generated", "Dual BSD/GPL", code.data(), code.size(),
                           &options);
    if (fd < 0) warnings = log.c_str() + std::string("-- END PROG LOAD LOG --");
    return fd;
  });
}

Napi::Value BpfObject::Run(const Napi::CallbackInfo& info) {
  bool lossless;
  uint64_t argument = info[1].As<Napi::BigInt>().Uint64Value(&lossless);
  bpf_test_run_opts options;
  InitOptions(options);
  options.ctx_in = &argument;
  options.ctx_size_in = sizeof(argument);
  Check("run program", bpf_prog_test_run_opts(bpf_program__fd(Program(info)), &options));
  return Napi::Number::New(info.Env(), options.retval);
}

Napi::Value BpfObject::Close(const Napi::CallbackInfo& info) {
  closed_ = true;
  return Job::Start(info, "close", [this] { return Release(); });
}

bpf_object* BpfObject::Open() {
  if (closed_) throw SystemError(Env(), "use BPF object", EBADF);
  return object_;
}

bpf_map* BpfObject::Map(const Napi::CallbackInfo& info) {
  bpf_map* map = bpf_object__find_map_by_name(Open(), StringAt(info, 0).c_str());
  if (!map) throw SystemError(Env(), "find map " + StringAt(info, 0), ENOENT);
  return map;
}

bpf_program* BpfObject::Program(const Napi::CallbackInfo& info) {
  bpf_program* program = bpf_object__find_program_by_name(Open(), StringAt(info, 0).c_str());
  if (!program) throw SystemError(Env(), "find program " + StringAt(info, 0), ENOENT);
  return program;
}

void BpfObject::Check(const char* action, int result) {
  if (result < 0) throw SystemError(Env(), action, -result);
}

void BpfObject::ForgetCoreTypes() {
  if (core_types_fd_ >= 0) close(std::exchange(core_types_fd_, -1));
}

int BpfObject::Release() {
  ForgetCoreTypes();
  for (auto& [id, link] : links_) bpf_link__destroy(link);
  links_.clear();
  bpf_object__close(object_);
  object_ = nullptr;
  return 0;
}

void ExportObject(Napi::Env env, Napi::Object exports) {
  using B = BpfObject;
  libbpf_set_print(CollectWarning);
  // Each of Node's threads that loads the addon comes here, and libbpf's handlers belong to the whole process.
  static const int handler = HandleTracepointSections();
  if (handler < 0) throw SystemError(env, "register a handler with libbpf", -handler);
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
                                 B::InstanceMethod<&B::ShareMapsOf>("shareMapsOf"),
                                 B::InstanceMethod<&B::ProgramFd>("programFd"),
                                 B::InstanceMethod<&B::SetAttachTarget>("setAttachTarget"),
                                 B::InstanceMethod<&B::WriteInitialValue>("writeInitialValue"),
                                 B::InstanceMethod<&B::SkipProgram>("skipProgram"),
                                 B::InstanceMethod<&B::BatchUprobes>("batchUprobes"),
                                 B::InstanceMethod<&B::Load>("load"),
                                 B::InstanceMethod<&B::Instructions>("instructions"),
                                 B::InstanceMethod<&B::LoadLike>("loadLike"),
                                 B::InstanceMethod<&B::Run>("run"),
                                 B::InstanceMethod<&B::Close>("close"),
                                 B::InstanceMethod<&B::Attach>("attach"),
                                 B::InstanceMethod<&B::LinkUprobe>("linkUprobe"),
                                 B::InstanceMethod<&B::LinkUprobes>("linkUprobes"),
                                 B::InstanceMethod<&B::CloseLink>("closeLink"),
                                 B::InstanceMethod<&B::AttachKprobe>("attachKprobe"),
                                 B::InstanceMethod<&B::AttachTracepoint>("attachTracepoint"),
                                 B::InstanceMethod<&B::AttachCpuClock>("attachCpuClock"),
                                 B::InstanceMethod<&B::AttachContextSwitches>("attachContextSwitches"),
                                 B::InstanceMethod<&B::AttachCgroup>("attachCgroup"),
                                 B::InstanceMethod<&B::AttachTcx>("attachTcx"),
                                 B::InstanceMethod<&B::AimAtExit>("aimAtExit"),
                                 B::InstanceMethod<&B::OpenIterator>("openIterator"),
                                 B::InstanceMethod<&B::Detach>("detach"),
                             }));
}

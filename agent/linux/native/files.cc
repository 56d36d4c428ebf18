// Lets the agent avoid touching containers' files itself: it provides the channels to the file helper
// (helper/file-helper.cc).
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "addon.h"
#include "descriptors.h"

namespace {

Napi::Value SocketPair(const Napi::CallbackInfo& info) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) throw SystemError(info.Env(), "make a socket", errno);
  Napi::Object result = Napi::Object::New(info.Env());
  result.Set("ours", ends[0]);
  result.Set("theirs", ends[1]);
  return result;
}

void Send(const Napi::CallbackInfo& info) {
  if (SendDescriptor(IntAt(info, 0), IntAt(info, 1))) throw SystemError(info.Env(), "send a descriptor", errno);
}

Napi::Value Receive(const Napi::CallbackInfo& info) {
  int fd = ReceiveDescriptor(IntAt(info, 0));
  if (fd < 0) throw SystemError(info.Env(), "receive a descriptor", errno);
  return Napi::Number::New(info.Env(), fd);
}

Napi::Value MemoryFile(const Napi::CallbackInfo& info) {
  int fd = memfd_create("tracegadget", MFD_CLOEXEC);
  if (fd < 0) throw SystemError(info.Env(), "make a file in memory", errno);
  return Napi::Number::New(info.Env(), fd);
}

Napi::Value MapFile(const Napi::CallbackInfo& info) {
  int fd = open(StringAt(info, 0).c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return info.Env().Undefined();
  struct stat status;
  size_t size = fstat(fd, &status) ? 0 : status.st_size;
  void* data = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, fd, 0);
  close(fd);
  if (data == MAP_FAILED) return info.Env().Undefined();
  return Napi::Buffer<uint8_t>::New(info.Env(), static_cast<uint8_t*>(data), size,
                                    [size](Napi::Env, uint8_t* start) { munmap(start, size); });
}

}  // namespace

void ExportFiles(Napi::Env env, Napi::Object exports) {
  exports.Set("socketPair", Napi::Function::New<SocketPair>(env));
  exports.Set("sendDescriptor", Napi::Function::New<Send>(env));
  exports.Set("receiveDescriptor", Napi::Function::New<Receive>(env));
  exports.Set("mapFile", Napi::Function::New<MapFile>(env));
  exports.Set("memoryFile", Napi::Function::New<MemoryFile>(env));
}

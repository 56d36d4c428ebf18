// Drains a BPF ring buffer into batches: https://docs.kernel.org/bpf/ringbuf.html
// In a batch, each record is a 32-bit length, 32 spare bits and the record's bytes, padded to a multiple of
// eight.
#include <bpf/libbpf.h>
#include <uv.h>

#include <cstring>
#include <vector>

#include "addon.h"

namespace {

class Ring : public Napi::ObjectWrap<Ring> {
 public:
  explicit Ring(const Napi::CallbackInfo& info)
      : ObjectWrap(info), context_(info.Env(), "BpfRing") {
    ring_ = ring_buffer__new(IntAt(info, 0), Append, this, nullptr);
    if (!ring_) throw SystemError(info.Env(), "open ring buffer", errno);
    on_readable_ = Napi::Persistent(info[1].As<Napi::Function>());
    uv_loop_t* loop;
    napi_get_uv_event_loop(info.Env(), &loop);
    poll_ = new uv_poll_t;
    uv_poll_init(loop, poll_, ring_buffer__epoll_fd(ring_));
    poll_->data = this;
    Ref();
  }

  // Calls back once, when the ring holds a record.
  void Watch(const Napi::CallbackInfo&) {
    if (ring_) uv_poll_start(poll_, UV_READABLE, Readable);
  }

  Napi::Value Drain(const Napi::CallbackInfo& info) {
    limit_ = IntAt(info, 0);
    batch_.clear();
    if (ring_) ring_buffer__consume(ring_);
    return Napi::Buffer<uint8_t>::Copy(info.Env(), batch_.data(), batch_.size());
  }

  void Close(const Napi::CallbackInfo&) {
    if (!ring_) return;
    uv_close(reinterpret_cast<uv_handle_t*>(poll_),
             [](uv_handle_t* handle) { delete reinterpret_cast<uv_poll_t*>(handle); });
    ring_buffer__free(ring_);
    ring_ = nullptr;
    batch_ = {};
    on_readable_.Reset();
    Unref();
  }

 private:
  static int Append(void* self, void* data, size_t size) {
    Ring* ring = static_cast<Ring*>(self);
    size_t start = ring->batch_.size();
    uint32_t length = size;
    ring->batch_.resize(start + 8 + (size + 7) / 8 * 8);
    memcpy(&ring->batch_[start], &length, sizeof(length));
    memcpy(ring->batch_.data() + start + 8, data, size);
    // libbpf has consumed this record; a negative result only ends the drain.
    return ring->batch_.size() < ring->limit_ ? 0 : -ENOSPC;
  }

  static void Readable(uv_poll_t* poll, int, int) {
    Ring* ring = static_cast<Ring*>(poll->data);
    Napi::Env env = ring->Env();
    Napi::HandleScope scope(env);
    uv_poll_stop(poll);
    try {
      ring->on_readable_.Value().MakeCallback(env.Global(), {}, ring->context_);
    } catch (const Napi::Error& error) {
      napi_fatal_exception(env, error.Value());
    }
  }

  Napi::AsyncContext context_;
  Napi::FunctionReference on_readable_;
  ring_buffer* ring_ = nullptr;
  uv_poll_t* poll_ = nullptr;
  std::vector<uint8_t> batch_;
  size_t limit_ = 0;
};

}  // namespace

void ExportRing(Napi::Env env, Napi::Object exports) {
  exports.Set("Ring", Ring::DefineClass(env, "Ring",
                                        {
                                            Ring::InstanceMethod<&Ring::Watch>("watch"),
                                            Ring::InstanceMethod<&Ring::Drain>("drain"),
                                            Ring::InstanceMethod<&Ring::Close>("close"),
                                        }));
}

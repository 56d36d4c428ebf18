// Drains a BPF ring buffer into batches: https://docs.kernel.org/bpf/ringbuf.html
// In a batch, each record is a 32-bit length, 32 spare bits and the record's bytes, padded to a multiple of
// eight. That is the ring's own layout.
//
// libbpf's reader is not used, for two reasons. It maps the ring twice, which doubles the ring in the process's
// resident size. It also publishes its position after each record, which takes a cache line from the writers.
#include <bpf/bpf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <uv.h>

#include <algorithm>
#include <cstring>

#include "addon.h"

namespace {

const size_t kPageBytes = sysconf(_SC_PAGESIZE);
// The records come from another CPU's cache, and each one's length is needed to find the next.
constexpr size_t kPrefetchBytes = 2048;
constexpr size_t kCacheLineBytes = 64;

size_t SlotBytes(uint32_t length) {
  return BPF_RINGBUF_HDR_SZ + ((length & ~BPF_RINGBUF_DISCARD_BIT) + size_t{7}) / 8 * 8;
}

struct Moved {
  size_t bytes;
  // The size of the first record that did not fit, or 0.
  size_t next_bytes;
};

class Ring : public Napi::ObjectWrap<Ring> {
 public:
  explicit Ring(const Napi::CallbackInfo& info)
      : ObjectWrap(info), context_(info.Env(), "BpfRing") {
    if (!Map(IntAt(info, 0))) {
      int error = errno;
      Unmap();
      throw SystemError(info.Env(), "open ring buffer", error);
    }
    on_readable_ = Napi::Persistent(info[1].As<Napi::Function>());
    uv_loop_t* loop;
    napi_get_uv_event_loop(info.Env(), &loop);
    poll_ = new uv_poll_t;
    uv_poll_init(loop, poll_, fd_);
    poll_->data = this;
    Ref();
  }

  // Calls back once, when the ring holds a record.
  void Watch(const Napi::CallbackInfo&) {
    if (poll_) uv_poll_start(poll_, UV_READABLE, Readable);
  }

  Napi::Value WaitingBytes(const Napi::CallbackInfo& info) {
    return Napi::Number::New(info.Env(), poll_ ? WriterPosition() - ReaderPosition() : 0);
  }

  Napi::Value Drain(const Napi::CallbackInfo& info) {
    auto batch = Napi::Buffer<uint8_t>::New(info.Env(), Measure(IntAt(info, 0)));
    Move(batch.Data(), batch.Length());
    return batch;
  }

  Napi::Value DrainInto(const Napi::CallbackInfo& info) {
    auto target = BufferAt(info, 0);
    Moved moved = Move(target.Data(), target.Length());
    Napi::Object result = Napi::Object::New(info.Env());
    result.Set("bytes", static_cast<double>(moved.bytes));
    result.Set("nextBytes", static_cast<double>(moved.next_bytes));
    return result;
  }

  void Close(const Napi::CallbackInfo&) {
    if (!poll_) return;
    uv_close(reinterpret_cast<uv_handle_t*>(poll_),
             [](uv_handle_t* handle) { delete reinterpret_cast<uv_poll_t*>(handle); });
    poll_ = nullptr;
    Unmap();
    on_readable_.Reset();
    Unref();
  }

 private:
  // The map's first page holds the reader's position, the second the writers', and the rest the records.
  bool Map(int map_fd) {
    bpf_map_info map{};
    uint32_t map_bytes = sizeof(map);
    fd_ = fcntl(map_fd, F_DUPFD_CLOEXEC, 0);
    if (fd_ < 0 || bpf_map_get_info_by_fd(fd_, &map, &map_bytes)) return false;
    size_ = map.max_entries;
    reader_page_ = mmap(nullptr, kPageBytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd_, 0);
    writer_pages_ = mmap(nullptr, kPageBytes + size_, PROT_READ, MAP_SHARED, fd_, kPageBytes);
    return reader_page_ != MAP_FAILED && writer_pages_ != MAP_FAILED;
  }

  void Unmap() {
    if (reader_page_ != MAP_FAILED) munmap(reader_page_, kPageBytes);
    if (writer_pages_ != MAP_FAILED) munmap(writer_pages_, kPageBytes + size_);
    if (fd_ >= 0) close(fd_);
  }

  uint64_t ReaderPosition() const { return *static_cast<uint64_t*>(reader_page_); }

  uint64_t WriterPosition() const {
    return __atomic_load_n(static_cast<uint64_t*>(writer_pages_), __ATOMIC_ACQUIRE);
  }

  const uint8_t* At(uint64_t position) const {
    return static_cast<const uint8_t*>(writer_pages_) + kPageBytes + (position & (size_ - 1));
  }

  // Visits the finished records in order, while `visit` gives true. Returns the position after the last that it took.
  template <typename Visit>
  uint64_t Walk(Visit visit) const {
    uint64_t position = ReaderPosition(), end = WriterPosition();
    for (uint64_t fetched = position; position < end;) {
      for (; fetched < std::min(end, position + kPrefetchBytes); fetched += kCacheLineBytes) {
        __builtin_prefetch(At(fetched));
      }
      uint32_t length = __atomic_load_n(reinterpret_cast<const uint32_t*>(At(position)), __ATOMIC_ACQUIRE);
      if (length & BPF_RINGBUF_BUSY_BIT) break;
      if (!(length & BPF_RINGBUF_DISCARD_BIT) && !visit(position, length)) break;
      position += SlotBytes(length);
    }
    return position;
  }

  // The size of the batch that ends with the first record to reach the limit.
  size_t Measure(size_t limit) const {
    size_t bytes = 0;
    if (poll_) Walk([&](uint64_t, uint32_t length) { return (bytes += SlotBytes(length)) < limit; });
    return bytes;
  }

  // Moves as many records as fit.
  Moved Move(uint8_t* target, size_t room) {
    if (!poll_) return {0, 0};
    size_t used = 0, next_bytes = 0;
    uint64_t after = Walk([&](uint64_t position, uint32_t length) {
      size_t bytes = SlotBytes(length);
      if (bytes > room - used) {
        next_bytes = bytes;
        return false;
      }
      uint8_t* slot = target + used;
      // The padding is cleared, because in the ring it holds parts of older records.
      memset(slot + bytes - 8, 0, 8);
      uint32_t prefix[] = {length, 0};
      memcpy(slot, prefix, sizeof(prefix));
      const uint8_t* record = At(position + BPF_RINGBUF_HDR_SZ);
      size_t before_wrap = std::min<size_t>(length, At(0) + size_ - record);
      memcpy(slot + sizeof(prefix), record, before_wrap);
      if (before_wrap < length) memcpy(slot + sizeof(prefix) + before_wrap, At(0), length - before_wrap);
      used += bytes;
      return true;
    });
    // A writer wakes us only if it sees that we have caught up, so this store must precede our next look at the ring.
    __atomic_store_n(static_cast<uint64_t*>(reader_page_), after, __ATOMIC_SEQ_CST);
    return {used, next_bytes};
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
  int fd_ = -1;
  size_t size_ = 0;
  void* reader_page_ = MAP_FAILED;
  void* writer_pages_ = MAP_FAILED;
  // This is null once the ring is closed.
  uv_poll_t* poll_ = nullptr;
};

}  // namespace

void ExportRing(Napi::Env env, Napi::Object exports) {
  exports.Set("Ring", Ring::DefineClass(env, "Ring",
                                        {
                                            Ring::InstanceMethod<&Ring::Watch>("watch"),
                                            Ring::InstanceMethod<&Ring::WaitingBytes>("waitingBytes"),
                                            Ring::InstanceMethod<&Ring::Drain>("drain"),
                                            Ring::InstanceMethod<&Ring::DrainInto>("drainInto"),
                                            Ring::InstanceMethod<&Ring::Close>("close"),
                                        }));
}

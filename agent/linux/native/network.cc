// Opens sockets inside another process's network namespace.
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/netlink.h>
#include <sched.h>
#include <unistd.h>

#include "addon.h"

int InNetwork(int namespace_fd, const std::function<int()>& work) {
  int own = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
  if (own < 0) return -errno;
  int result = setns(namespace_fd, CLONE_NEWNET) ? -errno : 0;
  if (!result) {
    result = work();
    // Abort if the thread cannot return, or it would open the agent's own connections from inside the pod.
    if (setns(own, CLONE_NEWNET)) abort();
  }
  close(own);
  return result;
}

namespace {

int SocketIn(const Napi::CallbackInfo& info, int family, int protocol) {
  int fd = InNetwork(IntAt(info, 0), [&] {
    int made = socket(family, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, protocol);
    return made < 0 ? -errno : made;
  });
  if (fd < 0) throw SystemError(info.Env(), "open a socket", -fd);
  return fd;
}

Napi::Value RouteSocket(const Napi::CallbackInfo& info) {
  return Napi::Number::New(info.Env(), SocketIn(info, AF_NETLINK, NETLINK_ROUTE));
}

// Opens a packet socket with a BPF filter. The socket receives nothing until it is bound, so the filter is
// attached first and sees every packet.
Napi::Value PacketSocket(const Napi::CallbackInfo& info) {
  int fd = SocketIn(info, AF_PACKET, 0), filter = IntAt(info, 1);
  sockaddr_ll everywhere{};
  everywhere.sll_family = AF_PACKET;
  everywhere.sll_protocol = htons(ETH_P_ALL);
  if (setsockopt(fd, SOL_SOCKET, SO_ATTACH_BPF, &filter, sizeof(filter)) ||
      bind(fd, reinterpret_cast<sockaddr*>(&everywhere), sizeof(everywhere))) {
    int error = errno;
    close(fd);
    throw SystemError(info.Env(), "filter packets", error);
  }
  return Napi::Number::New(info.Env(), fd);
}

}  // namespace

void ExportNetwork(Napi::Env env, Napi::Object exports) {
  exports.Set("routeSocket", Napi::Function::New<RouteSocket>(env));
  exports.Set("packetSocket", Napi::Function::New<PacketSocket>(env));
}

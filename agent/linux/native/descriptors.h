// Passes file descriptors over a Unix socket, without blocking. On failure each function returns -1 and sets
// errno.
#pragma once

#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstring>

struct DescriptorMessage {
  char byte = 0;
  iovec data{&byte, 1};
  alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {};
  msghdr header{nullptr, 0, &data, 1, control, sizeof(control), 0};
};

inline int SendDescriptor(int socket, int fd) {
  DescriptorMessage message;
  cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
  rights->cmsg_len = CMSG_LEN(sizeof(fd));
  rights->cmsg_level = SOL_SOCKET;
  rights->cmsg_type = SCM_RIGHTS;
  memcpy(CMSG_DATA(rights), &fd, sizeof(fd));
  return sendmsg(socket, &message.header, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -1 : 0;
}

inline int ReceiveDescriptor(int socket) {
  DescriptorMessage message;
  if (recvmsg(socket, &message.header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return -1;
  cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
  int fd = -1;
  // The kernel omits the descriptor if this process has reached its limit of open files.
  if (rights) memcpy(&fd, CMSG_DATA(rights), sizeof(fd));
  else errno = EMFILE;
  return fd;
}

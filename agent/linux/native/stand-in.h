// libbpf takes one path for both the file that it parses and the file that the kernel probes. It maps
// the first, so a container could make it wait for ever, or kill us with SIGBUS by cutting the file short.
#pragma once

#include <string>

// While this exists, libbpf gets `fd` when it opens `path` in this thread. The kernel still sees the real file.
struct StandIn {
  StandIn(const std::string& path, int fd) : path(path), fd(fd) { current = this; }
  ~StandIn() { current = nullptr; }

  const std::string& path;
  const int fd;
  static inline thread_local const StandIn* current;
};

// Keeps libbpf from reading a container's file. libbpf takes one path for both the file that it parses and
// the file that the kernel probes. It maps the file to parse it, so a container could block libbpf for ever,
// or kill the agent with SIGBUS by truncating the file.
#pragma once

#include <string>

// While a StandIn exists, libbpf gets a duplicate of `fd` when it opens `path` in this thread. The kernel
// still probes the real file.
struct StandIn {
  StandIn(const std::string& path, int fd) : path(path), fd(fd) { current = this; }
  ~StandIn() { current = nullptr; }

  const std::string& path;
  const int fd;
  static inline thread_local const StandIn* current;
};

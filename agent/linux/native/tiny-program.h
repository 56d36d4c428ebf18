#pragma once

#include <bpf/bpf.h>

#include <vector>

// Loads these instructions, followed by `return 0`. Returns a descriptor or a negative errno.
inline int LoadTinyProgram(bpf_prog_type type, const char* name, std::vector<bpf_insn> code,
                           bpf_prog_load_opts* options = nullptr) {
  code.push_back({BPF_ALU64 | BPF_MOV | BPF_K, BPF_REG_0, 0, 0, 0});
  code.push_back({BPF_JMP | BPF_EXIT, 0, 0, 0, 0});
  return bpf_prog_load(type, name, "Dual BSD/GPL", code.data(), code.size(), options);
}

export function setup() {
  if (process.getuid() !== 0) throw new Error("The kernel tests load BPF programs, so run them as root.");
}

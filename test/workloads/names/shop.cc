// A program whose frames need demangling. Only `probed` and `sized` are exported, so the rest lose their names when it
// is stripped. Each line of input makes one call.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

extern "C" __attribute__((noinline)) void probed(const void* code) { asm volatile("" ::"r"(code) : "memory"); }

// Hand-written assembly, which gives its function neither a type nor a size.
asm(".text\n.globl unsized\nunsized: nop\nnop\nret\n.globl sized\n.type sized, %function\nsized: ret\n.size sized, . - sized");

namespace shop {
struct Cart {
  template <typename Price>
  __attribute__((noinline)) Price total(const void* code, Price price) const {
    probed(code);
    asm volatile("");
    return price * BUILD;
  }
};

int refund(int price) { return -price; }

// The compiler makes a copy of this for its constant argument.
__attribute__((noinline)) static int checkout(const void* code, int discount) {
  return Cart().total(code, rand()) - discount;
}
}  // namespace shop

int main(int count, char**) {
  if (count > 1) {
    timespec now;
    for (clock_t start = clock(); clock() - start < CLOCKS_PER_SEC / 4;)
      for (int i = 0; i < 10000; i++) clock_gettime(CLOCK_MONOTONIC, &now);
    return 0;
  }
  setbuf(stdout, nullptr);
  puts("ready");
  while (getchar() == '\n') printf("%d\n", shop::checkout((const void*)&shop::refund, 7));
}

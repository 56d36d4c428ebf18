// Exceptions that pass through functions, which the kernel's return probe would turn into a crash.
// It prints what each call returned.
#include <cstdio>
#include <cstdlib>

extern "C" __attribute__((noipa)) int risky(int x) {
  if (x & 1) throw x;
  return x + 1;
}

// Only the unwinder leads to its second return.
extern "C" __attribute__((noipa)) int catches(int x) {
  try {
    printf("risky %d %d\n", x, risky(x));
    return 0;
  } catch (int thrown) {
    return -thrown;
  }
}

namespace shop {
__attribute__((noipa)) int total(int x) { return x * 10; }
}  // namespace shop

int main() {
  for (int x = 0; x < 4; x++) printf("catches %d %d\n", x, catches(x));
  try {
    int pair[] = {2, 1};
    qsort(pair, 2, sizeof(int), [](const void*, const void*) { return risky(1); });
  } catch (int) {
    return shop::total(0);
  }
  return 1;
}

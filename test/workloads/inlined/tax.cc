// Only link-time optimisation can inline these into the other file's functions.
#include "cart.h"

static volatile long rate = 19;

static inline long percent_of(long price) { return price * rate / 100; }

long shop::with_tax(long price) { return price + percent_of(price); }

// The linker drops this function, and leaves its debugging information.
long unused(const shop::Cart &cart) {
  return cart.priced([](long price) { return percent_of(price); });
}

// A program with many inlined calls. It prints nothing, and calls `mark` once.
#include "cart.h"

#include <algorithm>

#define INLINED __attribute__((always_inline)) inline

static volatile long discount = 3;

extern "C" __attribute__((noinline)) void mark() { discount = discount + 1; }

__attribute__((noinline)) void report() {
  mark();
  discount = discount + 1;
}

namespace shop {
namespace {
struct Coupon {
  INLINED long apply(long price) const {
    report();
    return price - discount;
  }
};
}

INLINED long reduced(long price) { return Coupon().apply(price) + discount; }

__attribute__((noinline)) long Cart::total() const {
  return reduced(priced([](long price) { return with_tax(price); })) + discount;
}
}

int main(int count, char **) {
  shop::Cart cart;
  for (long price = 0; price < 40 * count; price++) cart.prices.push_back(price * discount % 17);
  std::sort(cart.prices.begin(), cart.prices.end());
  return cart.total() == 0;
}

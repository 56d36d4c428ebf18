// Small functions of every sort of linkage, for the compiler to inline.
#include <vector>

namespace shop {
struct Cart {
  std::vector<long> prices;
  long total() const;
  template <typename Rule> long priced(Rule rule) const {
    long sum = 0;
    for (long price : prices) sum += rule(price);
    return sum;
  }
};

long with_tax(long price);
}

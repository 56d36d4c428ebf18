// An exception that passes through a function, which a return probe there would turn into a crash.
extern "C" __attribute__((noipa)) void risky() { throw 1; }

int main() {
  try {
    risky();
  } catch (int) {
  }
}

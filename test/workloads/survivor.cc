// Exchanges TLS messages with itself, and does something to its stack from deep inside each SSL_read.
// Usage: survivor fibers | exceptions | longjmp | seccomp | wait
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <openssl/ssl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include <csetjmp>
#include <cstring>
#include <functional>
#include <string>
#include <thread>
#include <vector>

constexpr int kRounds = 6;
constexpr int kExitCode = 3;

struct Connection {
  SSL *client, *server;
  // Runs when the server reads from its transport.
  std::function<void()> disturb = [] {};

  Connection() {
    // An anonymous cipher needs no certificate.
    SSL_CTX* context = SSL_CTX_new(TLS_method());
    SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, "AECDH-AES128-SHA:@SECLEVEL=0");
    BIO *near, *far;
    BIO_new_bio_pair(&near, 0, &far, 0);
    SSL_set_bio(client = SSL_new(context), near, near);
    SSL_set_bio(server = SSL_new(context), far, far);
    for (int step = 0; step < 3; step++) SSL_connect(client), SSL_accept(server);
    BIO_set_callback_arg(far, reinterpret_cast<char*>(this));
    BIO_set_callback_ex(far, [](BIO* bio, int operation, const char*, size_t, int, long, int result, size_t*) {
      if (operation == BIO_CB_READ) reinterpret_cast<Connection*>(BIO_get_callback_arg(bio))->disturb();
      return static_cast<long>(result);
    });
  }
};

// It ends by jumping to strlen, which is where the kernel's return probe is used.
extern "C" __attribute__((noipa)) size_t receive(Connection& connection, char* text) {
  text[SSL_read(connection.server, text, 63)] = 0;
  return strlen(text);
}

extern "C" __attribute__((noipa)) int serve(Connection& connection, int round) {
  char* text = static_cast<char*>(calloc(1, 64));
  size_t length = receive(connection, text);
  printf("round %d: %zu bytes, %s\n", round, length, text);
  free(text);
  return round;
}

void Send(Connection& connection, int round) {
  std::string text = "message " + std::to_string(round * round);
  SSL_write(connection.client, text.data(), text.size());
}

// The fibers take turns, each time on a new thread.
void UseFibers() {
  static ucontext_t scheduler, fibers[2];
  static int finished;
  void (*run)(int) = [](int number) {
    Connection connection;
    connection.disturb = [number] { swapcontext(&fibers[number], &scheduler); };
    for (int round = 0; round < kRounds; round++) Send(connection, round), serve(connection, round);
    finished++;
    setcontext(&scheduler);
  };
  for (int number = 0; number < 2; number++) {
    getcontext(&fibers[number]);
    fibers[number].uc_stack = {malloc(1 << 18), 0, 1 << 18};
    makecontext(&fibers[number], reinterpret_cast<void (*)()>(run), 1, number);
  }
  for (int turn = 0; finished < 2; turn++) std::thread([turn] { swapcontext(&scheduler, &fibers[turn % 2]); }).join();
}

// Each round's first attempt is abandoned.
void Abandon(bool by_exception) {
  static jmp_buf escape;
  Connection connection;
  for (volatile int round = 0; round < kRounds; round = round + 1) {
    Send(connection, round);
    connection.disturb = [by_exception] {
      if (by_exception) throw 1;
      longjmp(escape, 1);
    };
    try {
      if (!setjmp(escape)) serve(connection, round);
    } catch (int) {
    }
    connection.disturb = [] {};
    serve(connection, round);
  }
}

// Any system call but these ends the process.
void UseSeccomp() {
  Connection connection;
  puts("confined");
  std::vector<sock_filter> rules{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (unsigned call : {SYS_write, SYS_exit_group, SYS_brk, SYS_getpid, SYS_getrandom, SYS_futex, SYS_clock_gettime}) {
    rules.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  }
  rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS));
  sock_fprog filter{static_cast<unsigned short>(rules.size()), rules.data()};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) _exit(1);
  for (int round = 0; round < kRounds; round++) Send(connection, round), serve(connection, round);
}

int main(int, char** argv) {
  std::string mode = argv[1];
  if (mode == "wait") return puts("ready"), fflush(stdout), getchar(), 0;
  if (mode == "fibers") UseFibers();
  else if (mode == "seccomp") UseSeccomp();
  else Abandon(mode == "exceptions");
  fflush(stdout);
  _exit(kExitCode);
}

// Faults that no guarded block explains.
#include "case.h"
#include <setjmp.h>
#include <signal.h>

static const int SIGNALS[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL};

static size_t recurse(size_t depth) {
  char frame[256];
  return depth ? recurse(depth + 1) + (size_t)*opaque(frame) : 0;
}

static void commit(const char *fault) {
  if (same(fault, "write")) *opaque(NULL) = 1;
  if (same(fault, "read")) _exit(*opaque((void *)0x10000));
  if (same(fault, "protected")) *opaque((void *)"constant") = 1;
  if (same(fault, "jump")) ((void (*)(void))opaque((void *)0x10000))();
  if (same(fault, "file")) _exit(*(char *)mmap(0, 1, PROT_READ, MAP_SHARED, memfd_create("", 0), 0));
  if (same(fault, "division")) _exit((int)(opaque_size(7) / opaque_size(0)));
#ifdef __x86_64__
  if (same(fault, "instruction")) __asm__ volatile("ud2");
#else
  if (same(fault, "instruction")) __asm__ volatile("udf 0");
#endif
  if (same(fault, "recursion")) {
    static char room[64 << 10];
    CHECK(!sigaltstack(&(stack_t){.ss_sp = room, .ss_size = sizeof room}, NULL));
    CHECK(!setrlimit(RLIMIT_STACK, &(struct rlimit){MIB, MIB}));
    _exit((int)recurse(opaque_size(1)));
  }
  CHECK(!"a fault");
}

static sigjmp_buf recovery;
static void recover(int number) { siglongjmp(recovery, number); }

static void survive(const char *fault) {
  for (size_t index = 0; index < COUNT(SIGNALS); index++) {
    struct sigaction old;
    CHECK(!sigaction(SIGNALS[index], NULL, &old));
    CHECK(old.sa_handler == SIG_DFL && !(old.sa_flags & (SA_SIGINFO | SA_ONSTACK)));
    CHECK(signal(SIGNALS[index], recover) == SIG_DFL);
  }
  if (!sigsetjmp(recovery, 1)) commit(fault);
}

CASE(unhandled) { commit(next_word()); }
CASE(handled) { survive(next_word()); }

CASE(no_longer_handled) {
  const char *fault = next_word();
  survive(fault);
  for (size_t index = 0; index < COUNT(SIGNALS); index++) {
    CHECK(signal(SIGNALS[index], SIG_DFL) == recover);
  }
  commit(fault);
}

static void raise_again(int number) {
  signal(number, SIG_DFL);
  raise(number);
}

CASE(raised_again) {
  int flags = same(next_word(), "at_once") ? SA_NODEFER : 0;
  sigaction(SIGSEGV, &(struct sigaction){.sa_handler = raise_again, .sa_flags = flags}, NULL);
  commit("write");
}

CASE(raised_later) {
  survive("write");
  raise_again(SIGSEGV);
}

CASE(sent) { kill(getpid(), (int)next_number()); }

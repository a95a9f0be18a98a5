// What reading the configuration file must leave alone.

#include <ucontext.h>

#include "case.h"
#include "filter.h"

BEFORE_CONSTRUCTORS(errno_stays) {
  errno = EDOM;
  free(allocate(24));
  CHECK(errno == EDOM);
}
CASE(errno_stays) {}

BEFORE_CONSTRUCTORS(opening_kills) { answer(SYS_openat, SECCOMP_RET_KILL_PROCESS); }
CASE(opening_kills) { free(allocate(24)); }

// PROGRAM...
CASE(without_descriptors) {
  for (int descriptor = 0; descriptor < 3; descriptor++) close(descriptor);
  execv(unread_arguments[0], unread_arguments);
  CHECK(!"exec");
}

CASE(descriptors_are_closed) {
  for (int descriptor = 0; descriptor < 3; descriptor++) CHECK(close(descriptor) && errno == EBADF);
}

static char stack[1 << 16];

static void start_heap(void) { free(allocate(24)); }

// Prints how much stack the first allocation takes.
BEFORE_CONSTRUCTORS(stack_used) {
  static ucontext_t caller, fiber;
  for (size_t at = 0; at < sizeof stack; at++) ((volatile char *)stack)[at] = 'u';
  CHECK(!getcontext(&fiber));
  fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  fiber.uc_link = &caller;
  makecontext(&fiber, start_heap, 0);
  CHECK(!swapcontext(&caller, &fiber));
}
CASE(stack_used) { printf("%zu\n", sizeof stack - strspn(stack, "u")); }

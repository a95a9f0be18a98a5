// A program that defines the function which tells glibc's version.
#include "case.h"

static int calls;

const char *gnu_get_libc_version(void) { return calls++, "2.17"; }

CASE(it_is_not_asked) {
  CHECK(!pthread_atfork(NULL, NULL, NULL));
  free(opaque(aligned_alloc(opaque_size(24), 48)));
  CHECK(calls == 0);
}

// Copies whose source and target overlap, and some that only come close.
#include "case.h"
#include <dlfcn.h>

typedef void *copier(void *, const void *, size_t, size_t);

// FUNCTION TO FROM COUNT, within "abcdefgh". Through `dlsym`, as a later library would be bound.
static void copy_within(char *text) {
  copier *copy = (copier *)dlsym(RTLD_DEFAULT, next_word());
  size_t to = next_number(), from = next_number(), count = next_number();
  memset(text, 0, 64);
  strcpy(text, "abcdefgh");
  errno = EDOM;
  copy(text + to, text + from, count, 40);
  CHECK(errno == EDOM);
  SAY(1, "%s\n", text);
}

CASE(on_the_heap) { copy_within(malloc(64)); }

CASE(on_the_stack) {
  char text[64];
  copy_within(text);
}

CASE(in_a_loop) {
  char text[64] = "";
  for (size_t left = opaque_size(5); left; left--) memcpy(opaque(text), opaque(text + 1), 8);
}

#if defined __x86_64__ && defined OLD_MEMCPY
void *old_memcpy(void *, const void *, size_t);
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5");

CASE(old_version) {
  char text[] = "abcdefgh";
  old_memcpy(text + 1, text, 7);
  CHECK(same(text, "aabcdefg"));
}
#endif

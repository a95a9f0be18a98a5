// Sizes that are negative, and alignments that differ between `new` and `delete`.
#include "case.h"
#include <new>

// FUNCTION SIZE
CASE(fails) {
  const char *name = next_word();
  size_t size = opaque_size(next_number());
  char *old = opaque(strdup("kept"));
  void *block = nullptr;
  errno = 0;
  if (same(name, "malloc")) block = malloc(size);
  if (same(name, "calloc")) block = calloc(size, 8);
  if (same(name, "realloc")) block = realloc(old, size);
  if (same(name, "reallocarray")) block = reallocarray(old, 8, size);
  if (same(name, "memalign")) block = memalign(64, size);
  if (same(name, "posix_memalign")) errno = posix_memalign(&block, 64, size);
  if (same(name, "new[]")) block = operator new[](size, std::align_val_t(64), std::nothrow);
  if (same(name, "new")) {
    try {
      block = operator new(size);
    } catch (std::bad_alloc &) {
      errno = ENOMEM;
    }
  }
  CHECK(!opaque(block) && errno == ENOMEM);
}

// The alignments of `new` and `delete`, with 0 for none.
CASE(aligned) {
  auto given = std::align_val_t(next_number()), claimed = std::align_val_t(next_number());
  void *block = opaque(size_t(given) ? operator new(128, given) : operator new(128));
  size_t(claimed) ? operator delete(block, 128, claimed) : operator delete(block, 128);
}

CASE(aligned_array) { operator delete[](opaque(operator new[](128, std::align_val_t(64)))); }

CASE(mixed_with_malloc) {
  free(opaque(operator new(128, std::align_val_t(64))));
  operator delete(opaque(aligned_alloc(64, 128)), std::align_val_t(64));
}

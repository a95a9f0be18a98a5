// A C++ library in a C program. With OWN_OPERATORS it replaces two of them.
#include <new>
#include <string>

#include "support.h"

static int allocations, handled;

#ifdef OWN_OPERATORS
void *operator new(size_t size) {
  allocations++;
  if (void *block = malloc(size)) return block;
  std::get_new_handler()();
  throw std::bad_alloc();
}
void operator delete(void *block) noexcept { free(block); }
void operator delete(void *block, size_t) noexcept { free(block); }
#endif

extern "C" int own_allocations() {
  std::string text(100, 'x');
  std::set_new_handler([] { handled++, std::set_new_handler(nullptr); });
  try {
    volatile size_t too_much = SIZE_MAX / 4;
    operator delete(operator new(too_much));
    CHECK(!"a failure");
  } catch (const std::bad_alloc &) {
    CHECK(handled == 1);
  }
  return allocations;
}

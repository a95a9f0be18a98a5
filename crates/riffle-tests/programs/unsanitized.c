// Has a sanitizer's names, and a malloc that only wraps the C library's.
#include <riffle.h>

#include "support.h"

#pragma weak riffle_stat

void __asan_init(void) {}
void __tsan_init(void) {}
void *__libc_malloc(size_t size);
void *malloc(size_t size) { return __libc_malloc(size); }

int main(void) { CHECK(malloc(1) && riffle_stat("live_bytes") > 0); }

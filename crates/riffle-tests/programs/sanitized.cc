// Correct without an argument. With one it makes a mistake for each sanitizer.
#include <dlfcn.h>
#include <riffle.h>

#include "support.h"

#pragma weak riffle_malloc
#pragma weak riffle_stat

#ifdef OWN_OPTIONS
extern "C" const char *__asan_default_options() { return "exitcode=42"; }
#endif

static int shared, is_written;

static void *write_shared(void *) {
  shared = 1;
  __atomic_store_n(&is_written, 1, __ATOMIC_RELAXED);
  return nullptr;
}

static void *exercise(void *) {
  for (size_t size = 1; size < 20000; size += 97) {
    char *block = new char[size], *copy = static_cast<char *>(calloc(size, 1));
    memcpy(block, copy, size);
    delete[] block;
    free(realloc(copy, 2 * size));
  }
  return nullptr;
}

static void *leak(void *) {
  for (int count = 0; count < 100; count++) CHECK(malloc(77));
  return nullptr;
}

static void in_thread(void *(*work)(void *), void (*meanwhile)()) {
  pthread_t thread;
  CHECK(!pthread_create(&thread, nullptr, work, nullptr));
  meanwhile();
  CHECK(!pthread_join(thread, nullptr));
}

int main(int argc, char **argv) {
  in_thread(exercise, [] { exercise(nullptr); });
  CHECK(dlopen("libm.so.6", RTLD_NOW));
  if (riffle_stat) {
    Dl_info owner;
    CHECK(dladdr(reinterpret_cast<void *>(riffle_stat), &owner) && strstr(owner.dli_fname, "riffle"));
    free(riffle_malloc(10));
    printf("%d\n", riffle_stat("mapped_bytes") > 0);
  }
  const char *mistake = argc > 1 ? argv[1] : "";
  char *block = static_cast<char *>(malloc(10));
  if (strstr(mistake, "address")) memset(block, 0, 9 + argc);
  if (same(mistake, "memory") && block[argc]) puts("not zero");
  if (same(mistake, "leak")) in_thread(leak, [] {});
  if (same(mistake, "thread")) {
    in_thread(write_shared, [] {
      while (!__atomic_load_n(&is_written, __ATOMIC_RELAXED)) sched_yield();
      shared++;
    });
  }
  free(block);
  return shared > 2;
}

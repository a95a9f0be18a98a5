// Under profile=off.
#include <dlfcn.h>
#include <riffle.h>

#include "case.h"

// A program need not link Riffle to use these.
#pragma weak riffle_malloc
#pragma weak riffle_free
#pragma weak riffle_stat
#pragma weak riffle_check
#pragma weak riffle_bytes_left
__attribute__((weak)) void free_sized(void *block, size_t size);

// Riffle would give the size that was asked for.
static bool is_glibcs(void *block) { return malloc_usable_size(block) == 24; }

static void *early_block;

BEFORE_CONSTRUCTORS(glibc_serves_from_the_first_call) { early_block = malloc(1); }

CASE(glibc_serves_from_the_first_call) {
  CHECK(is_glibcs(early_block));
  char *start = sbrk(0), *block = malloc(50 * KIB);
  CHECK(block > start - MIB && block < (char *)sbrk(0));
  free(early_block);
  CHECK(malloc(1) == early_block);
}

static void *work(void *unused) {
  for (int round = 0; round < 1000; round++) {
    void *block = malloc(1);
    CHECK(is_glibcs(block));
    free(block);
  }
  return unused;
}

CASE(glibc_serves_threads_and_children) {
  pthread_t threads[4];
  for (size_t at = 0; at < COUNT(threads); at++) CHECK(!pthread_create(threads + at, 0, work, 0));
  pid_t child = fork();
  work(NULL);
  if (child == 0) _exit(0);
  int status;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  for (size_t at = 0; at < COUNT(threads); at++) CHECK(!pthread_join(threads[at], NULL));
}

CASE(what_glibc_lacks_is_on_its_heap) {
  void *block = riffle_malloc(1);
  CHECK(is_glibcs(block) && riffle_bytes_left(block) == SIZE_MAX);
  free_sized(block, 1);
  CHECK(malloc(1) == block);
  riffle_free(block);
  CHECK(riffle_stat("mapped_bytes") == 0 && riffle_check() == 0);
}

// The arguments are offsets in the library.
CASE(cannot_be_written) {
  Dl_info library;
  CHECK(dladdr(riffle_stat, &library));
  int zeroes = open("/dev/zero", O_RDONLY);
  while (*unread_arguments) {
    CHECK(read(zeroes, (char *)library.dli_fbase + next_number(), 1) == -1 && errno == EFAULT);
  }
}

CASE(print_heap) {
  void *block = malloc(1);
  SAY(1, "%s\n", riffle_bytes_left(block) == 1 ? "Riffle's" : "another");
  free(block);
}

// The arguments are builds of aside_plugin.cc.
CASE(print_from_plugins) {
  while (*unread_arguments) {
    void *plugin = dlopen(next_word(), RTLD_LAZY | RTLD_LOCAL);
    CHECK(plugin);
    printf("%d\n", ((int (*)(void))dlsym(plugin, "own_allocations"))());
  }
}

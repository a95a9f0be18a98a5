// Mistakes that a trial survives, and damage that only a check of the whole heap finds.
#include <riffle.h>

#include "case.h"

// Any one value would be the canary's own now and then.
static void poke(char *block, long offset) { *(volatile char *)opaque(block + offset) ^= 0x7f; }

// SIZE: each mistake is made three times, in one place.
CASE(every_mistake) {
  size_t size = next_number();
  char *damaged[3], *kept = allocate_filled(size, 'k');
  for (volatile size_t round = 0; round < COUNT(damaged); round++) {
    free(freed(allocate(size)));
    free(opaque(kept + 16));
    CHECK(!realloc(opaque((void *)SIZES), size));
    poke(damaged[round] = allocate(size), size + 1);
    free(opaque(damaged[round]));
  }
  for (size_t count = 0; count < (size < KIB ? 20000 : 300); count++) {
    char *block = freed(allocate(size));
    for (size_t round = 0; round < COUNT(damaged); round++) CHECK(block != damaged[round]);
  }
  churn(1, 3000, 300 * KIB);
  check_and_free(kept, size, 'k');
}

// SIZE
CASE(damage_met_by_reuse_and_by_realloc) {
  size_t size = next_number();
  char *stale = freed(allocate(size));
  poke(stale, 3);
  for (size_t count = 0; count < (size < KIB ? 20000 : 2000); count++) {
    char *block = allocate(size);
    CHECK(stale + 3 < block || stale + 3 >= block + size);
    free(block);
  }
  char *damaged = allocate_filled(size, 'd');
  poke(damaged, size + 1);
  char *rescued = opaque(realloc(opaque(damaged), size + 1));
  CHECK(rescued && rescued != damaged && holds_only(rescued, size, 'd'));
  riffle_free_sized(opaque(rescued), size);
  // That free was ignored.
  CHECK(holds_only(rescued, size, 'd'));
  free(rescued);
}

static void *free_a_constant_often(void *unused) {
  static char *none = "not the heap's";
  for (volatile size_t count = 0; count < 500; count++) free(opaque(none));
  return unused;
}

CASE(repeats_in_threads) { run_threads(4, free_a_constant_often); }

CASE(one_mistake_in_two_places) {
  free(freed(allocate(24)));
  free(freed(allocate(24)));
  __asm__ volatile("");
}

static void leave(void) { exit(0); }

CASE(repeats_before_a_fork) {
  free_a_constant_often(NULL);
  CHECK(status_of_child(leave) == 0);
}

// SIZE
CASE(overflow_never_freed) {
  size_t size = next_number();
  poke(allocate(size), size + 1);
}

// SIZE
CASE(write_after_free_never_reused) { poke(freed(allocate(next_number())), 3); }

CASE(counted_by_the_function) {
  char *small = allocate(24), *large = allocate(50001);
  CHECK(riffle_check() == 0);
  poke(small, 25), poke(large, 50002);
  SAY(1, "%zu", riffle_check());
}

static void *churn_for_ever(void *seed) {
  for (uintptr_t round = 0;; round++) churn((uintptr_t)seed + round, 300, 300 * KIB);
  return NULL;
}

// The threads are still running at the exit.
CASE(checks_amid_threads) {
  for (uintptr_t seed = 1; seed <= 3; seed++) start_thread(churn_for_ever, (void *)seed);
  for (size_t count = 0; count < 25; count++) CHECK(riffle_check() == 0 && !usleep(500));
}

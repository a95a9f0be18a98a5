// Mistakes. Each case ends at once after the call that must stop it.
#include <sched.h>
#include <signal.h>

#include "misuse.h"

void free_sized(void *block, size_t size) __attribute__((weak));
void free_aligned_sized(void *block, size_t alignment, size_t size) __attribute__((weak));

static const char *call;
static size_t size;

static void read_call_and_size(void) {
  call = next_word();
  size = next_number();
}

static void *make_call(void *pointer) {
  if (same(call, "free")) free(pointer);
  else if (same(call, "realloc")) opaque(realloc(pointer, size + 1));
  else if (same(call, "malloc_usable_size")) opaque_size(malloc_usable_size(pointer));
  else CHECK(!"a known call");
  _exit(0);
}

static char *freed_before_others(char *block) {
  char *others[300];
  for (size_t index = 0; index < COUNT(others); index++)
    others[index] = allocate(smaller(size, MIB));
  char *dangling = freed(block);
  for (size_t index = 0; index < COUNT(others); index++) free(others[index]);
  return dangling;
}

static char *moved_away(char *block) {
  for (size_t larger = 2 * size + 5000;; larger *= 2) {
    char *moved = opaque(realloc(opaque(block), larger));
    CHECK(moved);
    if (moved != block) return block;
  }
}

static char *bad_pointer_of(const char *kind, char *on_stack) {
  static _Alignas(16) char global[64];
  char *block = allocate_among_others(size);
  if (same(kind, "freed")) return freed(block);
  if (same(kind, "freed_long_ago")) return freed_before_others(block);
  if (same(kind, "freed_by_exited_thread")) return join(start_thread(free_block, block));
  if (same(kind, "moved")) return moved_away(block);
  if (same(kind, "interior")) return block + 16;
  if (same(kind, "last_granule")) return block + (size - 1) / 16 * 16;
  if (same(kind, "unaligned")) return block + 1;
  if (same(kind, "stack")) return on_stack;
  if (same(kind, "global")) return global;
  if (same(kind, "mapped")) return map_bytes(size);
  if (same(kind, "near_null")) return (char *)64;
  if (same(kind, "high_bits")) return (char *)((uintptr_t)block | (uintptr_t)1 << 54);
  CHECK(!"a known kind of pointer");
}

// CALL SIZE KIND here|elsewhere
CASE(bad_pointer) {
  _Alignas(16) char on_stack[64] = {0};
  read_call_and_size();
  const char *kind = next_word();
  bool elsewhere = same(next_word(), "elsewhere");
  char *pointer = announce(bad_pointer_of(kind, on_stack));
  if (elsewhere) join(start_thread(make_call, pointer));
  make_call(pointer);
}

// CALL SIZE DISTANCE: damages one byte, that far past the end.
CASE(overflow) {
  read_call_and_size();
  char *block = announce(allocate_among_others(size));
  block[size + next_number()] ^= 'A';
  make_call(block);
}

// CALL SIZE FIRST_SIZE
CASE(overflow_after_realloc) {
  read_call_and_size();
  char *block = announce(realloc(allocate(next_number()), size));
  block[size] ^= 'A';
  make_call(block);
}

// CALL SIZE ALIGNMENT
CASE(overflow_of_aligned_block) {
  read_call_and_size();
  char *block = announce(memalign(next_number(), size));
  block[size] ^= 'A';
  make_call(block);
}

// CALL SIZE
CASE(nul_past_the_end) {
  read_call_and_size();
  char *block = announce(allocate_among_others(size));
  block[size] = 0;
  make_call(block);
}

// CALL SIZE
CASE(overflow_with_another_canary) {
  read_call_and_size();
  char *block = announce(allocate_among_others(size));
  copy_unchecked(block + size, allocate(size) + size, 8);
  make_call(block);
}

// CALL SIZE LENGTH
CASE(underflow) {
  read_call_and_size();
  char *block = announce(allocate_among_others(size));
  size_t length = next_number();
  while (length) ((volatile char *)block)[-length--] = 'A';
  make_call(block);
}

// SIZE: the byte is the last of a free slot, which is handed out before the block is freed.
CASE(underflow_into_a_free_slot) {
  size = next_number();
  char *block = allocate_among_others(size);
  ((volatile char *)block)[-1] = 'A';
  for (int count = 0; count < 8000; count++) allocate(size);
  free(block);
}

// SIZE OFFSET: fails if the damaged byte is handed out again.
CASE(write_after_free) {
  size = next_number();
  char *damaged = announce(freed(allocate_among_others(size))) + next_number();
  *damaged = 'A';
  static char *held[4096];
  size_t window = smaller(COUNT(held), 1 + 64 * MIB / size);
  for (size_t round = 0; round < 100; round++) {
    for (size_t index = 0; index < window; index++) {
      held[index] = allocate(size);
      CHECK(damaged < held[index] || damaged >= held[index] + size || *damaged == 0);
    }
    for (size_t index = 0; index < window; index++) free(held[index]);
  }
}

static void *damage_a_first_block(void *unused) {
  *announce(freed(allocate(200))) = 'A';
  for (int round = 0; round < 20000; round++) free(allocate(200));
  return unused;
}

// A new thread's first calls are served from a cache that threads share.
CASE(write_after_free_in_a_new_thread) { join(start_thread(damage_a_first_block, NULL)); }

static __attribute__((noipa)) char *allocate_victim(void) { return opaque(malloc(size)); }

// Enough calls for the thread to get a cache of its own.
static void *free_a_victim(void *unused) {
  (void)unused;
  for (int count = 0; count < 100; count++) free(allocate_victim());
  return freed(allocate_victim());
}

// SIZE MOMENT TRAFFIC: later blocks come from another call site, and so mostly another partition.
CASE(write_after_free_then) {
  size = next_number();
  const char *moment = next_word(), *traffic = next_word();
  char *others[400], *victim = allocate_victim();
  size_t later_frees = same(moment, "later") ? 100 : same(moment, "after_many") ? COUNT(others) : 0;
  if (size > 4 * KIB) later_frees /= 10;
  for (size_t index = 0; index < later_frees; index++) {
    others[index] = allocate_victim();
    allocate_victim();  // Keeps the pages in use.
  }
  victim = same(moment, "after_an_exit") ? join(start_thread(free_a_victim, NULL)) : freed(victim);
  for (size_t index = 0; index < later_frees; index++) free(others[index]);
  victim[size / 2] = 'A';
  size_t next = same(traffic, "same_size") ? size : same(traffic, "larger") ? 9000 : 40;
  // Enough for the patrol to go once round all that is free, if it has just passed the victim.
  for (int round = 0; round < 1500000; round++) {
    if (!same(traffic, "mallocs")) free(allocate(next));
    else for (int count = 0; count < 8; count++) allocate(next);
  }
}

static void allocate_and_exit(int signal) {
  (void)signal;
  free(allocate(5000));
  _exit(0);
}

// The damage is found while the heap is locked.
CASE(a_crash_handler_allocates_after_a_sweep) {
  char *block = allocate_among_others(100 * KIB);
  CHECK(signal(SIGABRT, allocate_and_exit) != SIG_ERR);
  freed(block)[50 * KIB] = 'A';
  malloc_trim(0);
  CHECK(!"a stop");
}

// CALL SIZE CLAIMED_SIZE
CASE(wrong_size) {
  read_call_and_size();
  if (same(call, "free_sized")) free_sized(announce(allocate(size)), next_number());
  else free_aligned_sized(announce(aligned_alloc(64, size)), 64, next_number());
}

static char *contested;
static int racers_arrived;

static void wait_for_racers(int arrivals) {
  __atomic_add_fetch(&racers_arrived, 1, __ATOMIC_SEQ_CST);
  for (size_t spins = 0; __atomic_load_n(&racers_arrived, __ATOMIC_SEQ_CST) < arrivals; spins++)
    if (spins > 100000) sched_yield();
}

// If both frees get through, the racers hunt for the block. Whoever finds it keeps it.
static void *race_then_claim(void *unused) {
  static int owners;
  free(allocate(size));
  wait_for_racers(2);
  free(contested);
  wait_for_racers(4);
  for (size_t round = 0; round < smaller(20000, 256 * MIB / size); round++) {
    char *block = allocate(size);
    if (block == contested) CHECK(__atomic_add_fetch(&owners, 1, __ATOMIC_SEQ_CST) == 1);
    else free(block);
  }
  return unused;
}

static void race_once(void) {
  contested = allocate(size);
  run_threads(2, race_then_claim);
}

// SIZE ROUNDS: prints how many races were stopped; the others left the block one owner at most.
CASE(racing_frees) {
  size = next_number();
  size_t stopped = 0;
  for (size_t rounds = next_number(); rounds > 0; rounds--) {
    int status = status_of_child(race_once);
    CHECK(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT));
    stopped += status != 0;
  }
  SAY(1, "%zu", stopped);
}

// What stays resident, and glibc's functions for looking at the heap.
#include "case.h"

// What a process with next to nothing live may hold: `keep`, caches and metadata.
#define KEPT (64 * MIB)

static char *blocks[2000000];
static size_t block_count;

static void hold(size_t size) {
  CHECK(block_count < COUNT(blocks));
  blocks[block_count++] = allocate_filled(size, 'm');
}

static void hold_blocks_of(size_t size, size_t total) {
  for (size_t held = 0; held < total; held += size) hold(size);
}

static void *hold_mixed_sizes(void *largest) {
  uint64_t state = 1;
  for (size_t held = 0, size; held < 200 * MIB; held += size)
    hold(size = random_size(&state, (size_t)largest));
  return NULL;
}

static void *free_in_random_order(void *unused) {
  for (uint64_t state = 2; block_count > 0;) {
    size_t index = random_below(&state, block_count);
    free(blocks[index]);
    blocks[index] = blocks[--block_count];
  }
  return unused;
}

// The process makes no further call to the allocator.
static void check_shrunk_after_sleep(void) {
  usleep(50000);
  CHECK_AT_MOST(resident(), KEPT);
}

CASE(each_size_goes_back_before_a_sleep) {
  FOR_EACH_SIZE (size) {
    hold_blocks_of(size + 200, 120 * MIB);
    CHECK(resident() >= 120 * MIB);
    while (block_count > 0) free(blocks[--block_count]);
    check_shrunk_after_sleep();
  }
}

CASE(mixed_sizes_freed_in_random_order_go_back) {
  for (size_t largest = 4 * KIB; largest <= MIB; largest *= 16) {
    hold_mixed_sizes((void *)largest);
    free_in_random_order(NULL);
    check_shrunk_after_sleep();
  }
}

CASE(memory_of_an_exited_producer_goes_back) {
  join(start_thread(hold_mixed_sizes, (void *)(16 * KIB)));
  free_in_random_order(NULL);
  check_shrunk_after_sleep();
}

static pthread_barrier_t meeting;

static void *meet_and_sleep(void) {
  pthread_barrier_wait(&meeting);
  while (pause()) continue;
  return NULL;
}

static void *produce_and_sleep(void *largest) {
  hold_mixed_sizes(largest);
  return meet_and_sleep();
}

static void *consume_and_sleep(void *unused) {
  free_in_random_order(unused);
  return meet_and_sleep();
}

static void run_until_asleep(size_t count, thread_body *body, void *argument) {
  CHECK(!pthread_barrier_init(&meeting, NULL, count + 1));
  while (count--) start_thread(body, argument);
  pthread_barrier_wait(&meeting);
  CHECK(!pthread_barrier_destroy(&meeting));
}

CASE(memory_of_sleeping_producers_and_consumers_goes_back) {
  run_until_asleep(1, produce_and_sleep, (void *)(16 * KIB));
  run_until_asleep(1, consume_and_sleep, NULL);
  check_shrunk_after_sleep();
}

static void *work_and_sleep(void *unused) {
  (void)unused;
  for (size_t size = 16; size <= 32 * KIB; size += size / 4)
    for (int count = 0; count < 8; count++) free(allocate_filled(size, 'i'));
  return meet_and_sleep();
}

CASE(a_thousand_idle_threads_keep_little) {
  run_until_asleep(1000, work_and_sleep, NULL);
  CHECK_AT_MOST(resident(), 128 * MIB);
}

static pthread_key_t key;

static void allocate_in_every_round(void *value) {
  churn(1, 10, 4 * KIB);
  pthread_setspecific(key, value);
}

static void *leave_work_for_destructor(void *unused) {
  pthread_setspecific(key, &key);
  return unused;
}

CASE(threads_that_come_and_go_leave_nothing) {
  free(allocate(1));
  CHECK(!pthread_key_create(&key, allocate_in_every_round));
  for (int round = 0; round < 500; round++) run_threads(8, leave_work_for_destructor);
  CHECK_AT_MOST(resident(), KEPT);
}

CASE(memory_freed_at_one_size_serves_the_next) {
  for (size_t size = 100; size < MIB; size *= 3) {
    hold_blocks_of(size, 64 * MIB);
    free_in_random_order(NULL);
  }
  CHECK_AT_MOST(status_bytes("VmHWM:"), 160 * MIB);
}

CASE(a_large_calloc_is_not_touched) {
  char *block = opaque(calloc(1, GIB));
  CHECK(block && block[GIB / 2] == 0);
  free(block);
  CHECK_AT_MOST(status_bytes("VmHWM:"), KEPT);
}

CASE(realloc_in_small_steps_is_amortised) {
  char *block = NULL;
  size_t moved = 0, size = 0;
  for (; size < 16 * MIB; size += 50) {
    char *grown = opaque(realloc(opaque(block), size + 50));
    CHECK(grown);
    if (grown != block) moved += size;
    memset((block = grown) + size, 'r', 50);
    if (size % 10000 == 0) hold(5000);  // Neighbours get in the way of growing in place.
  }
  CHECK_AT_MOST(moved, 32 * size);
  check_and_free(block, size, 'r');
}

// A copy would make the untouched pages resident.
CASE(huge_blocks_move_without_a_copy) {
  size_t size = 128 * MIB, moves = 0;
  char *block = allocate(size);
  block[0] = block[size - 1] = 'h';
  for (size_t larger = 2 * size; larger <= GIB; larger *= 2) {
    map_page_at(block + larger - MIB);  // In the way of growing in place.
    char *grown = opaque(realloc(opaque(block), larger));
    CHECK(grown && grown[0] == 'h' && grown[size - 1] == 'h');
    moves += grown != block;
    block = grown;
  }
  CHECK(moves > 0);
  CHECK_AT_MOST(status_bytes("VmHWM:"), KEPT);
}

CASE(malloc_trim_gives_memory_back) {
  size_t at_start = resident();
  hold_blocks_of(3000, 30 * MIB);
  hold_blocks_of(70000, 30 * MIB);
  free_in_random_order(NULL);
  size_t before = resident();
  CHECK(malloc_trim(0) == 1 && resident() < before);
  CHECK_AT_MOST(resident(), at_start + 8 * MIB);
  allocate_every_size();
}

static size_t bytes_in_use(void) {
  struct mallinfo2 wide = mallinfo2();
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
  struct mallinfo narrow = mallinfo();
  CHECK((size_t)narrow.uordblks == wide.uordblks && (size_t)narrow.hblkhd == wide.hblkhd);
  CHECK(wide.arena >= wide.uordblks && wide.arena >= wide.fordblks);
  return wide.uordblks + wide.hblkhd;
}

CASE(mallinfo_follows_the_heap) {
  FOR_EACH_SIZE (size) {
    size_t before = bytes_in_use();
    hold_blocks_of(size + 200, 20 * MIB);
    size_t held = block_count * (size + 200);
    CHECK_AT_MOST(before + held, bytes_in_use() + 64 * KIB);
    CHECK_AT_MOST(bytes_in_use(), before + 2 * held);
    free_in_random_order(NULL);
    CHECK_AT_MOST(bytes_in_use(), before + MIB);
  }
}

CASE(print_malloc_stats) {
  hold_blocks_of(1000, 30 * MIB);
  malloc_stats();
}

CASE(print_malloc_info) {
  hold_blocks_of(1000, 30 * MIB);
  CHECK(malloc_info(1, stdout) != 0 && malloc_info(0, stdout) == 0);
}

CASE(mallopt_limits_what_is_kept) {
  size_t at_start = resident();
  for (int threshold = 64 * MIB; threshold >= 0; threshold -= 64 * MIB) {
    CHECK(mallopt(M_TRIM_THRESHOLD, threshold) == 1);
    for (int round = 0; round < 10; round++) {
      hold_blocks_of(70000, 12 * MIB);
      free_in_random_order(NULL);
    }
    if (threshold) CHECK_AT_MOST(at_start + 8 * MIB, resident());
    else CHECK_AT_MOST(resident(), at_start + 6 * MIB);
  }
}

// What becomes of the gaps that surviving blocks leave in slabs.
#include "gaps.h"

#include <sys/resource.h>

#include "case.h"

// HOST_SIZE SIZE: prints the KiB of resident memory that 24 MiB of blocks add after a shift.
CASE(rise_after_a_shift) {
  make_gaps(next_number(), 72 * MIB);
  size_t size = next_number(), before = resident();
  for (size_t held = 0; held < 24 * MIB; held += size) allocate_filled(size, 'n');
  SAY(1, "%ld\n", ((long)resident() - (long)before) / (long)KIB);
}

// SIZE: prints how many blocks of a thousand land in gaps.
CASE(blocks_in_gaps) {
  size_t size = next_number(), count = 0;
  for (int round = 0; round < 1000; round++) count += is_in_a_gap(allocate(size));
  SAY(1, "%zu\n", count);
}

// Returns how many page faults that took.
static size_t grow_buffers(int steps) {
  static char *buffers[24];
  static size_t sizes[COUNT(buffers)];
  static uint64_t state = 1;
  struct rusage before, after;
  CHECK(!getrusage(RUSAGE_SELF, &before));
  while (steps--) {
    size_t index = random_below(&state, COUNT(buffers)), old = sizes[index];
    sizes[index] = old > 800 * KIB ? 64 : old + old / 4 + 64;
    CHECK((buffers[index] = opaque(realloc(buffers[index], sizes[index]))));
    if (sizes[index] > old) memset(buffers[index] + old, 'g', sizes[index] - old);
  }
  CHECK(!getrusage(RUSAGE_SELF, &after));
  return (size_t)(after.ru_minflt - before.ru_minflt);
}

CASE(a_few_gaps_do_not_cost_buffers_their_warm_pages) {
  make_gaps(200, 6 * MIB);
  grow_buffers(10000);
  SAY(1, "%zu\n", grow_buffers(10000));
}

static size_t size;

static void *use_every_call(void *seed) {
  uint64_t state = (uintptr_t)seed;
  char *held[500] = {0};
  size_t sizes[COUNT(held)] = {0};
  for (int step = 0; step < 30000; step++) {
    size_t index = random_below(&state, COUNT(held)), call = random_below(&state, 8), next = size;
    char mark = (char)(index | 1), *block;
    if (call < 2) {
      next = size / 2 + random_below(&state, size);
      CHECK((block = opaque(realloc(held[index], next))));
      CHECK(holds_only(block, smaller(next, sizes[index]), mark));
    } else {
      check_and_free(held[index], sizes[index], mark);
      size_t alignment = call == 2 ? 32 << random_below(&state, 4) : 16;
      block = opaque(call == 2 ? memalign(alignment, next) : calloc(next, 1));
      CHECK(is_aligned(block, alignment) && (call == 2 || holds_only(block, next, 0)));
    }
    CHECK(malloc_usable_size(block) >= next);
    held[index] = memset(block, mark, sizes[index] = next);
  }
  for (size_t index = 0; index < COUNT(held); index++)
    check_and_free(held[index], sizes[index], (char)(index | 1));
  return NULL;
}

// HOST_SIZE SIZE
CASE(blocks_in_gaps_behave_as_any_other) {
  size_t host_size = next_number();
  size = next_number();
  join(start_thread(free_block, allocate_in_a_gap(size)));
  use_every_call(NULL);
  run_threads(12, use_every_call);
  for (size_t index = 0; index < survivor_count; index++)
    check_and_free(survivors[index], host_size, 's');
  malloc_trim(0);
  CHECK_AT_MOST(mallinfo2().uordblks, 128 * KIB);
}

// SIZE OFFSET FREES: frees an address inside a freed block, FREES frees and a trim later.
CASE(free_where_a_block_lodged) {
  static char *others[1000];
  size = next_number();
  size_t offset = next_number(), frees = next_number();
  for (size_t index = 0; index < frees; index++) others[index] = allocate(size);
  char *dangling = freed(allocate_in_a_gap(size));
  for (size_t index = 0; index < frees; index++) free(others[index]);
  malloc_trim(0);
  free(dangling + offset);
}

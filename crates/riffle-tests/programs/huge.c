// What huge blocks cost, what they leave behind, and what the kernel and glibc's manual promise.
#include <signal.h>
#include <sys/time.h>

#include "case.h"

static size_t faults_for(int rounds, size_t size, void (*use)(char *, size_t)) {
  size_t before = 0;
  // The first rounds fill the quarantine.
  for (int round = -1000; round < rounds; round++) {
    if (round == 0) before = faults();
    char *block = allocate(size);
    use(block, size);
    free(block);
  }
  return faults() - before;
}

static void write_head(char *block, size_t size) { memset(block, 'h', smaller(size, 20000)); }
static void write_tail(char *block, size_t size) { memset(block + size - 20000, 't', 20000); }
static void write_a_third(char *block, size_t size) { memset(block, 'q', size / 3); }
static void write_all(char *block, size_t size) { memset(block, 'a', size); }
static void write_zeroes(char *block, size_t size) { opaque(memset(block, 0, size)); }

// A fault for each page would make 50,000 or more.
CASE(a_barely_used_block_touches_few_pages) {
  for (size_t size = 200 * KIB; size <= 4 * MIB; size *= 4) {
    CHECK_AT_MOST(faults_for(1000, size, write_head), 10000);
    CHECK_AT_MOST(faults_for(1000, size + size / 2, write_tail), 10000);
  }
  CHECK_AT_MOST(status_bytes("VmHWM:"), 40 * MIB);
}

// A fault for each page would make 128,000.
CASE(a_filled_block_is_not_faulted_in_again) {
  CHECK_AT_MOST(faults_for(500, MIB, write_all), 5000);
  CHECK_AT_MOST(status_bytes("VmHWM:"), 16 * MIB);
}

CASE(nor_is_one_that_is_partly_filled) {
  CHECK_AT_MOST(faults_for(500, 256 * KIB, write_a_third), 2500);
}

CASE(nor_is_one_that_is_filled_with_zeroes) {
  CHECK_AT_MOST(faults_for(500, MIB, write_zeroes), 20000);
}

// Sizes vary, so most blocks need pages that had another length.
CASE(nor_are_vectors_of_zeroes) {
  char *held[8] = {0};
  uint64_t state = 1;
  size_t before = 0, pages = 0;
  for (int round = -200; round < 200; round++) {
    if (round == 0) before = faults(), pages = 0;
    size_t size = MIB + random_below(&state, 4 * MIB), index = random_below(&state, COUNT(held));
    free(held[index]);
    write_zeroes(held[index] = allocate(size), size);
    pages += size / page_size();
  }
  CHECK_AT_MOST(faults() - before, pages / 4);
}

static void write_rows(char *block, size_t size) {
  for (size_t row = 16 * KIB; row + 32 * KIB < size; row += 16 * KIB) memset(block + row, 'r', 7000);
}

CASE(nor_is_one_with_gaps_between_its_rows) { CHECK_AT_MOST(faults_for(500, MIB, write_rows), 30000); }

CASE(only_a_block_that_asks_gets_new_huge_pages) {
  for (int round = 0; round < 10; round++) {
    char *block = allocate_filled(6 * MIB, 'n');
    madvise(block + -(uintptr_t)block % page_size(), 5 * MIB, round % 2 ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
    if (round < 8) free(block), block = allocate(30 * MIB);
    else CHECK((block = realloc(block, 200 * MIB)));
    for (size_t at = 0; at < (round < 8 ? 30 : 200) * MIB; at += 2 * MIB) opaque(block)[at] = 's';
  }
  // Where every mapping gets them unasked, there is nothing to compare.
  char mode[64] = "";
  FILE *modes = fopen("/sys/kernel/mm/transparent_hugepage/enabled", "r");
  if (modes && fgets(mode, sizeof mode, modes) && !strstr(mode, "[always]")) CHECK_AT_MOST(resident(), 100 * MIB);
}

CASE(locked_blocks_do_not_wait_in_quarantine) {
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  size_t before = resident();
  for (int round = 0; round < 100; round++) free(allocate(4 * MIB));
  CHECK_AT_MOST(resident(), before + 20 * MIB);
}

CASE(nor_is_a_buffer_that_zeroes_are_read_into) {
  int zeroes = open("/dev/zero", O_RDONLY);
  size_t before = 0;
  for (int round = -100; round < 100; round++) {
    if (round == 0) before = faults();
    char *block = allocate(MIB);
    for (size_t done = 0; done < MIB; done += 64 * KIB) CHECK(read(zeroes, block + done, 64 * KIB) > 0);
    free(block);
  }
  CHECK_AT_MOST(faults() - before, 2000);
}

CASE(the_cycle_counter_may_be_forbidden) {
  prctl(PR_SET_TSC, PR_TSC_SIGSEGV);
  for (int round = 0; round < 100; round++) free(allocate_filled(MIB, (char)(round % 2)));
}

static size_t count_mappings(void) {
  size_t lines = 0;
  FILE *mappings = fopen("/proc/self/maps", "r");
  for (int byte; (byte = getc(mappings)) != EOF;) lines += byte == '\n';
  return fclose(mappings), lines;
}

CASE(a_block_costs_three_mappings_whatever_came_before) {
  size_t before = count_mappings();
  for (int kept = 0; kept < 40; kept++) {
    char *parts[16], *grown = NULL;
    for (size_t index = 0; index < COUNT(parts); index++) parts[index] = allocate_filled(600 * KIB, 'p');
    for (size_t index = 0; index < COUNT(parts); index++) free(parts[index]);
    for (size_t size = MIB; size <= 6 * MIB; size += MIB) CHECK((grown = realloc(grown, size)));
    opaque(grown);
  }
  malloc_trim(0);
  CHECK_AT_MOST(count_mappings() - before, 3 * 40 + 20);
}

CASE(a_buffer_that_grows_in_steps_is_not_copied) {
  char *block = NULL;
  for (size_t size = 0; size < 300 * MIB; size += MIB) {
    CHECK((block = realloc(block, size + MIB)));
    memset(block + size, 'g', MIB);
    CHECK_AT_MOST(status_bytes("VmHWM:"), size + 20 * MIB);
  }
}

static char *inherited[50];

static void free_inherited(void) {
  size_t before = faults();
  for (size_t index = 0; index < COUNT(inherited); index++) free(inherited[index]);
  CHECK_AT_MOST(faults() - before, 500);
}

CASE(neither_side_of_a_fork_copies_what_it_frees) {
  for (size_t index = 0; index < COUNT(inherited); index++) inherited[index] = allocate_filled(MIB, 'i');
  CHECK(status_of_child(free_inherited) == 0);
  free_inherited();
}

// As coroutine libraries and compilers leave their stacks and code. The next owner gets all of its block.
CASE(a_block_may_be_freed_with_pages_that_fault) {
  enum { GUARD_INSTALL = 102 };
  size_t page = page_size();
  for (int round = 0; round < 240; round++) {
    size_t size = 200 * KIB << round % 5;
    char *block = opaque(round % 2 ? aligned_alloc(page, size) : malloc(size));
    memset(block, 'c', round % 7 < 3 ? size : 9000);
    char *first = block + -(uintptr_t)block % page, *outer = block - (uintptr_t)block % page;
    switch (round / 2 % 6) {
      case 0: CHECK(!mprotect(first, page, PROT_NONE)); break;
      case 1: CHECK(!mprotect(first + size / 2 / page * page, page, PROT_NONE)); break;
      case 2: CHECK(!mprotect(outer, size + (size_t)(block - outer), PROT_READ)); break;
      case 3: CHECK(mmap(first, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == first); break;
      case 4: if (round % 2) madvise(first, page, GUARD_INSTALL); break;
    }
    free(block);
  }
}

// The rows of the manual's table. WHERE SIZE WRITTEN: prints whether the freed block can be read.
CASE(is_readable_when_freed) {
  const char *where = next_word();
  size_t size = next_number(), written = next_number();
  char *block = allocate(size);
  size_t from = same(where, "head") ? 0 : same(where, "tail") ? size - written : (size - written) / 2;
  if (same(where, "zeroes")) write_zeroes(block, written);
  else for (size_t at = from; at < from + written; at += 512) ((volatile char *)block)[at] = 'w';
  if (same(where, "forked")) CHECK(status_of_child(allocate_every_size) == 0);
  CHECK(is_wiped(freed(block), size, 'w'));
  SAY(1, "%d", is_readable(block + size / 2));
}

CASE(a_block_that_grows_by_half_moves_at_every_other_step) {
  size_t size = 5000, moves = 0, steps = 0;
  for (char *block = allocate(size); size < 400 * KIB; steps++) {
    uintptr_t before = (uintptr_t)block;
    block = opaque(realloc(block, size += size / 2));
    moves += (uintptr_t)block != before;
  }
  CHECK_AT_MOST(moves, steps / 2 + 1);
}

CASE(a_freed_block_that_was_filled_faults) {
  for (int round = 0; round < 20; round++)
    CHECK(!is_readable(freed(allocate_filled(MIB, 'f')) + MIB / 2));
}

// Whatever was written where, before the free or after it, and whichever size comes next.
CASE(nothing_reaches_the_next_owner) {
  uint64_t state = 1;
  for (int round = 0; round < 1500; round++) {
    size_t size = 128 * KIB + random_below(&state, 64 * KIB);
    char *block = allocate(size);
    CHECK(holds_only(block, size, 0));
    for (size_t stretches = random_below(&state, 4); stretches > 0; stretches--) {
      size_t start = random_below(&state, 3) ? random_below(&state, size) : 0;
      memset(block + start, 'S', random_below(&state, 2) ? size - start : 1);
    }
    CHECK(is_wiped(freed(block), size, 'S'));
  }
}

CASE(a_write_to_the_middle_of_a_freed_block_is_dropped) {
  char *written = freed(allocate(MIB)) + MIB / 2;
  *written = 'W';
  for (int round = 0; round < 2000; round++) {
    char *block = allocate(MIB);
    if (block <= written && written < block + MIB) {
      CHECK(*written == 0);
      return;
    }
    free(block);
  }
  CHECK(!is_readable(written));
}

CASE(a_runaway_overflow_meets_a_guard_within_two_pages) {
  uint64_t state = 1;
  for (int round = 0; round < 300; round++) {
    size_t size = (128 * KIB << round % 8) + random_below(&state, 64 * KIB);
    char *block = allocate(size);
    CHECK(!is_readable(block + size + 4 * KIB + 32) || !is_readable(block + size + page_size()));
    if (round % 2) memset(block, 'r', smaller(size, MIB));
    free(block);
  }
}

CASE(a_growing_block_keeps_its_guard) {
  for (int round = 0; round < 4; round++) {
    char *block = NULL;
    size_t moves = 0, had = 0;
    for (size_t size = 600 * KIB; size < 12 * MIB; had = size, size += size / 3) {
      char *grown = opaque(realloc(opaque(block), size));
      CHECK(grown && holds_only(grown, had, 'g'));
      size_t guard = size;
      while (is_readable(grown + guard)) guard += page_size();
      CHECK_AT_MOST(guard, 2 * size + 64 * KIB);
      moves += grown != block;
      memset((block = grown) + had, 'g', size - had);
    }
    CHECK_AT_MOST(moves, 6);
    free(block);
  }
}

CASE(an_aligned_block_strands_no_mapping) {
  for (int round = 0; round < 50; round++) {
    free(allocate_filled(1300000, 'p'));
    free(opaque(memset(memalign(128 * KIB, MIB - 64), 'a', MIB - 64)));
  }
  CHECK(mallinfo2().hblks == 0);
}

CASE(only_frees_end_a_wait) {
  CHECK(mallopt(M_TRIM_THRESHOLD, 64 * MIB));
  free(allocate_filled(30 * MIB, 'd'));
  char *dangling = freed(allocate(140000));
  for (int round = 0; round < 100; round++) {
    allocate(520000);
    char *block = allocate(140000);
    CHECK(block + 140000 <= dangling || block >= dangling + 140000);
  }
}

CASE(ever_longer_blocks_without_mappings_leave_little) {
  CHECK(mallopt(M_MMAP_MAX, 0));
  for (size_t size = 200 * MIB; size < 300 * MIB; size += MIB) free(allocate(size));
  malloc_trim(0);
  CHECK_AT_MOST(resident(), 16 * MIB);
}

static void ignore(int signal) { (void)signal; }

// With page merging on, a pending signal fails `mremap` after it has unmapped its target.
CASE(an_interrupted_move_leaves_no_hole) {
  enum { SET_MEMORY_MERGE = 67 };
  prctl(SET_MEMORY_MERGE, 1, 0, 0, 0);
  timer_t timer;
  struct timespec often = {0, 1000000};
  CHECK(signal(SIGUSR1, ignore) != SIG_ERR);
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
  CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer));
  CHECK(!timer_settime(timer, 0, &(struct itimerspec){often, often}, NULL));
  for (size_t round = 0; round < 100; round++) {
    size_t size = (1 + round % 3) * 700 * KIB;
    char *block = opaque(realloc(allocate_filled(size, 'k'), 2 * size));
    CHECK(block && holds_only(block, size, 'k'));
    check_and_free(memset(block, 'm', 2 * size), 2 * size, 'm');
  }
  // A move that takes longer than the timer's period would be restarted for ever.
  for (int round = 0; round < 6; round++) free(allocate_filled(30 * MIB, 'l'));
}

CASE(a_block_over_the_programs_threshold_is_unmapped) {
  CHECK(mallopt(M_MMAP_THRESHOLD, 40 * KIB));
  for (size_t size = 40 * KIB; size < 8 * MIB; size *= 5) {
    char *block = allocate_filled(size + MIB * (size > MIB), 'u');
    CHECK(mallinfo2().hblks == 1);
    unsigned char is_resident;
    char *page = freed(block) - (uintptr_t)block % page_size();
    CHECK(mincore(page, 1, &is_resident) == -1 && errno == ENOMEM);
  }
}

CASE(mmap_max_bounds_the_mappings) {
  CHECK(mallopt(M_MMAP_MAX, 3));
  for (int count = 0; count < 8; count++) allocate_filled(MIB, 'x');
  CHECK(mallinfo2().hblks == 3);
}

static void *take_no_faults(void *unused) {
  static char *held[150];
  uint64_t state = 1;
  size_t before = faults();
  for (int step = 0; step < 5000; step++) {
    char **block = &held[random_below(&state, COUNT(held))];
    size_t size = 1 + random_below(&state, step % 16 ? 30000 : 3 * MIB);
    free(*block);
    *block = step % 2 ? allocate_filled(size, 'r') : memset(calloc(size, 1), 'c', size);
  }
  // The heap's own records, where those are not locked.
  CHECK_AT_MOST(faults() - before, 600);
  return unused;
}

CASE(the_real_time_recipe_takes_no_faults) {
  CHECK(mallopt(M_TRIM_THRESHOLD, -1) && mallopt(M_MMAP_MAX, 0));
  free(allocate_filled(150 * MIB, 'R'));
  take_no_faults(NULL);
}

CASE(a_reserve_serves_other_threads) {
  CHECK(mallopt(M_TRIM_THRESHOLD, -1) && mallopt(M_MMAP_MAX, 0));
  free(allocate_filled(150 * MIB, 'R'));
  join(start_thread(take_no_faults, NULL));
}

CASE(locking_faults_everything_in) {
  char *blocks[] = {allocate(100 * KIB), allocate(3 * MIB), allocate(40 * MIB)};
  CHECK(!mlockall(MCL_CURRENT));
  size_t before = faults();
  memset(blocks[0], 'l', 100 * KIB);
  memset(blocks[1], 'l', 3 * MIB);
  memset(blocks[2], 'l', 40 * MIB);
  CHECK_AT_MOST(faults() - before, 4);
}

// Prints whether most of the buffer got them.
CASE(huge_pages_come_when_asked_for) {
  for (int round = 0; round < 6; round++) free(allocate_filled(12 * MIB + MIB * (round % 2), 'o'));
  char *table = opaque(aligned_alloc(2 * MIB, 12 * MIB)), line[200];
  madvise(table, 12 * MIB, MADV_HUGEPAGE);
  memset(table, 'H', 12 * MIB);
  FILE *mappings = fopen("/proc/self/smaps", "r");
  size_t in_table = 0, kib = 0;
  for (uintptr_t from = 0, to = 0, a, b; fgets(line, sizeof line, mappings);) {
    if (sscanf(line, "%lx-%lx", &a, &b) == 2) from = a, to = b;
    if (sscanf(line, "AnonHugePages: %zu", &kib) == 1 && to > (uintptr_t)table &&
        from < (uintptr_t)table + 12 * MIB)
      in_table += kib * KIB;
  }
  printf("%d", in_table >= 6 * MIB);
}

// SIZE: debuggers and checkpointers read whatever the kernel lists as readable.
CASE(a_gibibyte_of_heap_is_readable_as_listed) {
  size_t size = next_number();
  for (size_t held = 0; held < GIB; held += size) allocate(size);
  FILE *mappings = fopen("/proc/self/maps", "r");
  char line[512], access[8];
  for (uintptr_t from, to; fgets(line, sizeof line, mappings);)
    if (sscanf(line, "%lx-%lx %7s", &from, &to, access) == 3 && same(access, "rw-p"))
      CHECK(!madvise((void *)from, to - from, MADV_POPULATE_READ) || errno == EINVAL);
}

// SIZE ALIGNMENT
CASE(more_blocks_than_there_may_be_mappings) {
  size_t size = next_number(), alignment = next_number();
  for (int count = 0; count < 66000; count++) CHECK(is_aligned(memalign(alignment, size), alignment));
  join(start_thread(churn_briefly, NULL));
}

// SIZE: prints the percentage of a commit limit that blocks fill.
CASE(share_of_a_commit_limit) {
  size_t size = next_number(), total = 0;
  CHECK(!setrlimit(RLIMIT_DATA, &(struct rlimit){256 * MIB, RLIM_INFINITY}));
  while (opaque(malloc(size))) total += size;
  SAY(1, "%zu", total * 100 / (256 * MIB));
}

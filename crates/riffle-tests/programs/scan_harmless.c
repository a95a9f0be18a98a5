// Correct programs that a careless scan would crash or disturb.
#include <limits.h>

#include "scan.h"

// A scan reads memory differently once there are threads.
static void alone_and_with_a_thread(void (*check)(void)) {
  be_dumpable();
  check();
  start_thread(sleep_for_good, NULL);
  check();
}

static void protect_pages_of_blocks(void) {
  const size_t page = page_size(), sizes[] = {page, 5 * page, 40 * page, 34 * MIB};
  char *blocks[COUNT(sizes)];
  for (size_t index = 0; index < COUNT(sizes); index++) {
    CHECK(blocks[index] = aligned_alloc(page, sizes[index]));
    memset(blocks[index], 'p', sizes[index]);
    CHECK(!mprotect(blocks[index] + sizes[index] / 2 / page * page, page, PROT_NONE));
  }
  await_scans(3);
  for (size_t index = 0; index < COUNT(sizes); index++) {
    CHECK(!mprotect(blocks[index], sizes[index], PROT_READ | PROT_WRITE));
    check_and_free(blocks[index], sizes[index], 'p');
  }
}

CASE(live_blocks_may_have_inaccessible_pages) { alone_and_with_a_thread(protect_pages_of_blocks); }

static void map_past_the_end_of_a_file(void) {
  int file = memfd_create("short", 0);
  CHECK(file >= 0 && !ftruncate(file, MIB));
  char *pages = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0);
  CHECK(pages != MAP_FAILED);
  memset(pages, 'f', MIB);
  CHECK(!ftruncate(file, 1));
  await_scans(3);
}

CASE(a_mapped_file_may_shrink) { alone_and_with_a_thread(map_past_the_end_of_a_file); }

static bool is_done;

static void *map_and_unmap(void *number) {
  uint64_t seed = (uintptr_t)number;
  char *block = aligned_alloc(page_size(), 256 * KIB);
  CHECK(block);
  while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED)) {
    size_t size = (1 + random_below(&seed, 64)) * page_size();
    char *pages = memset(map_bytes(size), 'm', size);
    CHECK(!mprotect(block, 256 * KIB, PROT_NONE) && !mprotect(pages, size / 2, PROT_NONE));
    CHECK(!munmap(pages, size) && !mprotect(block, 256 * KIB, PROT_READ | PROT_WRITE));
    memset(block, 'b', 256 * KIB);
  }
  return NULL;
}

CASE(mappings_may_come_and_go) {
  be_dumpable();
  pthread_t threads[] = {start_thread(map_and_unmap, NULL), start_thread(map_and_unmap, (void *)1)};
  await_scans(40);
  __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
  for (size_t index = 0; index < COUNT(threads); index++) join(threads[index]);
}

// This counts a page that has only been read, too.
static size_t pages_present(char *start, size_t size) {
  static unsigned char is_present[256 * MIB / (4 * KIB)];
  size_t page = page_size(), count = 0;
  CHECK(!mincore(start - (uintptr_t)start % page, size, is_present));
  for (size_t index = 0; index < size / page; index++) count += is_present[index] & 1;
  return count;
}

static void leave_most_pages_untouched(void) {
  const size_t sizes[] = {256 * MIB, 512 * KIB, 256 * MIB, 8 * MIB, 512 * KIB};
  char *areas[COUNT(sizes)];
  size_t before[COUNT(sizes)];
  for (size_t index = 0; index < COUNT(sizes); index++) {
    CHECK(areas[index] = index < 2 ? map_bytes(sizes[index]) : calloc(sizes[index], 1));
    areas[index][sizes[index] / 2] = 's';
  }
  for (size_t index = 0; index < COUNT(sizes); index++)
    before[index] = pages_present(areas[index], sizes[index]);
  await_scans(3);
  for (size_t index = 0; index < COUNT(sizes); index++)
    CHECK_AT_MOST(pages_present(areas[index], sizes[index]), before[index]);
}

CASE(untouched_pages_stay_untouched) {
  CHECK(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0));  // The kernel would fill them in by itself.
  alone_and_with_a_thread(leave_most_pages_untouched);
}

static uint64_t open_descriptors(void) {
  uint64_t open = 0;
  for (int number = 0; number < 64; number++) open |= (uint64_t)(fcntl(number, F_GETFD) >= 0) << number;
  return open;
}

static size_t count_descriptors(void) {
  size_t count = 0;
  for (int number = 0; number < 4096; number++) count += fcntl(number, F_GETFD) >= 0;
  return count;
}

// Scans of this heap take several steps, between which the program runs.
CASE(no_descriptor_is_kept) {
  be_dumpable();
  CHECK(!close(0));
  uint64_t open = open_descriptors();
  size_t count = count_descriptors();
  hold_live_data(70 * MIB);
  for (size_t round = 0; riffle_stat("scans") < 4; round++) {
    CHECK(round < 1000);
    spray(3000, MIB);
    CHECK(open_descriptors() == open && count_descriptors() == count);
  }
  CHECK(dup(1) == 0);
}

static void free_with_errno_set(void) {
  size_t before = riffle_stat("scans");
  for (size_t count = 0; count < 10000; count++) {
    char *block = allocate(count % 16 ? 3000 : 50000);
    errno = EDOM;
    free(block);
    CHECK(errno == EDOM);
  }
  CHECK(riffle_stat("scans") >= before + 3);
}

CASE(a_free_that_scans_keeps_errno) {
  alone_and_with_a_thread(free_with_errno_set);
  // Now the scan's own calls fail.
  CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}));
  free_with_errno_set();
}

static void *spray_small_and_large(void *unused) {
  spray(1000, 20 * MIB);
  spray(70000, 40 * MIB);
  return unused;
}

CASE(the_smallest_stack_is_enough) {
  be_dumpable();
  pthread_t thread;
  pthread_attr_t attributes;
  size_t least = PTHREAD_STACK_MIN, size = least > 16 * KIB ? least : 16 * KIB;
  CHECK(!pthread_attr_init(&attributes) && !pthread_attr_setstacksize(&attributes, size));
  CHECK(!pthread_create(&thread, &attributes, spray_small_and_large, NULL));
  join(thread);
  CHECK(riffle_stat("scans") >= 3);
}

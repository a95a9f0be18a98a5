// Limits on address space, mappings, locked memory and core dumps.
#include <sys/resource.h>

#include "case.h"

// Allocates until that fails, frees everything, and returns how many bytes there were.
static size_t exhaust(size_t size) {
  void **last = NULL;
  size_t total = 0;
  for (void **block; (errno = 0, block = malloc(size)); last = block, total += size) *block = last;
  CHECK(errno == ENOMEM);
  if (last) CHECK_FAILS(realloc(opaque(last), GIB), ENOMEM);
  while (last) {
    void **previous = *last;
    free(last);
    last = previous;
  }
  return total;
}

static void use_up(size_t room) {
  static const size_t sizes[] = {3000, 70000, 3 * MIB, 200};
  run_threads(4, churn_briefly);
  for (size_t index = 0; index < COUNT(sizes); index++)
    CHECK_AT_MOST(room / 3, exhaust(sizes[index]));
  churn(1, 5000, 100 * KIB);
}

static void limit_address_space(size_t bytes) {
  CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){bytes, RLIM_INFINITY}));
}

// BYTES: the limit that the program was started under.
CASE(room_is_usable_and_failure_clean) { use_up(next_number()); }

CASE(address_space_lowered_later) {
  churn(1, 5000, MIB);
  limit_address_space(status_bytes("VmSize:") + 128 * MIB);
  use_up(128 * MIB);
}

CASE(address_space_lowered_below_what_is_mapped) {
  char *kept = allocate_filled(5000, 'k');
  limit_address_space(MIB);
  FOR_EACH_SIZE (size) exhaust(size + sizeof(void *));
  limit_address_space(RLIM_INFINITY);
  check_and_free(kept, 5000, 'k');
  allocate_every_size();
}

static pthread_barrier_t barrier;

static void *allocate_when_told(void *unused) {
  for (int count = 0; count < 100; count++) free(allocate(16));
  pthread_barrier_wait(&barrier);
  pthread_barrier_wait(&barrier);
  for (int count = 0; count < 40; count++) allocate_filled(100 * KIB, 't');
  return unused;
}

CASE(one_threads_free_memory_serves_another_at_the_limit) {
  char *blocks[400];
  CHECK(!pthread_barrier_init(&barrier, NULL, 2));
  pthread_t thread = start_thread(allocate_when_told, NULL);
  pthread_barrier_wait(&barrier);
  for (size_t index = 0; index < COUNT(blocks); index++) blocks[index] = allocate(100 * KIB);
  limit_address_space(MIB);
  for (size_t index = 0; index < COUNT(blocks); index++)
    if (index % 4) free(blocks[index]);
  pthread_barrier_wait(&barrier);
  join(thread);
}

// Locking a part splits the block's mapping, which the kernel may then refuse to move.
CASE(partly_locked_blocks_are_resized_and_freed) {
  static const size_t sizes[] = {70000, 3 * MIB, 33 * MIB};
  for (size_t index = 0; index < COUNT(sizes); index++) {
    size_t size = sizes[index];
    char *block = allocate_filled(size, 'p');
    CHECK(!mlock(block + size / 2, 1));
    CHECK((block = realloc(block, 2 * size)) && !mlock(block + size / 3, 1));
    check_and_free(block, size, 'p');
    CHECK((block = calloc(size, 1)));
    check_and_free(block, size, 0);
  }
}

// Prints whether the kernel's overcommit policy, whichever it is, lets this through.
CASE(more_than_the_machine_has) { printf("%d", opaque(malloc(16384 * GIB)) != NULL); }

static size_t count_mappings(void) {
  char text[4096];
  size_t lines = 0;
  int file = open("/proc/self/maps", O_RDONLY);
  for (ssize_t length; (length = read(file, text, sizeof text)) > 0;)
    while (length--) lines += text[length] == '\n';
  CHECK(lines && !close(file));
  return lines;
}

enum { DEFAULT_MAX_MAP_COUNT = 65530 };

// SIZE COUNT: every other block is freed, which leaves the most holes.
CASE(many_blocks_leave_mappings_to_the_program) {
  size_t size = next_number(), count = next_number();
  char **blocks = map_bytes(count * sizeof *blocks);
  for (size_t index = 0; index < count; index++) blocks[index] = allocate(size);
  CHECK_AT_MOST(count_mappings(), DEFAULT_MAX_MAP_COUNT * 3 / 4);
  for (size_t index = 0; index < count; index += 2) free(blocks[index]);
  CHECK_AT_MOST(count_mappings(), DEFAULT_MAX_MAP_COUNT * 3 / 4);
}

CASE(the_program_has_used_most_mappings) {
  size_t page = page_size(), pages = 0;
  char *area =
      mmap(NULL, 2 * DEFAULT_MAX_MAP_COUNT * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(area != MAP_FAILED);
  while (pages < DEFAULT_MAX_MAP_COUNT && !mprotect(area + pages * page, page, PROT_READ))
    pages += 2;
  CHECK(!munmap(area, 200 * page));
  for (int count = 0; count < 20000; count++) allocate(5000);
  churn(1, 5000, MIB);
}

#define LOW_ADDRESSES ((uintptr_t)1 << 39)

// Takes every free address above 39 bits.
BEFORE_CONSTRUCTORS(addresses_of_39_bits) {
  for (size_t size = (size_t)1 << 47; size >= page_size();) {
    void *taken = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (taken != MAP_FAILED && (uintptr_t)taken >= LOW_ADDRESSES) continue;
    if (taken != MAP_FAILED) munmap(taken, size);
    size /= 2;
  }
}

CASE(addresses_of_39_bits) {
  FOR_EACH_SIZE (size) CHECK((uintptr_t)allocate(size) < LOW_ADDRESSES);
  run_threads(8, churn_briefly);
  churn(1, 2000, 8 * MIB);
}

CASE(little_address_space_is_reserved) {
  run_threads(8, churn_briefly);
  CHECK_AT_MOST(status_bytes("VmPeak:"), 512 * MIB);
}

static void check_wiped_and_zero_again(char *block, size_t size) {
  CHECK(is_wiped(freed(block), size, 'L'));
  malloc_trim(0);
  for (size_t round = 0; round < smaller(300, 100 * MIB / size); round++) {
    CHECK((block = opaque(calloc(1, size))) && holds_only(block, size, 0));
    free(opaque(memset(block, 'd', size)));
  }
}

// Locks 16 KiB at most at a time, which any user may.
CASE(locked_blocks_are_wiped) {
  FOR_EACH_SIZE (size) {
    char *block = allocate_filled(size, 'L');
    CHECK(!mlock(block + size / 2, smaller(size - size / 2, 16 * KIB)));
    check_wiped_and_zero_again(block, size);
    CHECK(!munlockall());
  }
}

CASE(everything_is_locked) {
  churn(1, 2000, 64 * KIB);
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  run_threads(4, churn_briefly);
  FOR_EACH_SIZE (size) check_wiped_and_zero_again(allocate_filled(size, 'L'), size);
  churn(2, 2000, 4 * MIB);
}

CASE(locking_everything_takes_little) {
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  run_threads(4, churn_briefly);
  CHECK_AT_MOST(resident(), 128 * MIB);
}

// The kernel dumps the whole of each mapping that has been written to, unless it is marked `dd`.
CASE(a_core_dump_would_be_small) {
  churn(1, 5000, 64 * KIB);
  FILE *mappings = fopen("/proc/self/smaps", "r");
  CHECK(mappings);
  size_t size = 0, written = 0, dumped = 0;
  for (char line[512]; fgets(line, sizeof line, mappings);) {
    sscanf(line, "Size: %zu", &size);
    sscanf(line, "Anonymous: %zu", &written);
    if (!strncmp(line, "VmFlags:", 8) && written && !strstr(line, " dd")) dumped += size * KIB;
  }
  CHECK(dumped > 0);
  CHECK_AT_MOST(dumped, 128 * MIB);
}

#define SITE(number) CHECK(opaque(malloc(24 + 300 * (number))) && opaque(calloc(1, 40)));
#define FOUR_SITES(first) SITE(first) SITE(first + 1) SITE(first + 2) SITE(first + 3)

// 8 MiB is the usual limit, which root would ignore.
CASE(locking_everything_fits_the_usual_limit) {
  struct rlimit usual = {8 * MIB, 8 * MIB};
  if (setrlimit(RLIMIT_MEMLOCK, &usual)) return;
  CHECK(geteuid() != 0 || !setuid(65534));
  CHECK(!mlockall(MCL_CURRENT | MCL_FUTURE));
  FOUR_SITES(0) FOUR_SITES(4) FOUR_SITES(8) FOUR_SITES(0) FOUR_SITES(4) FOUR_SITES(8)
}

CASE(one_block_cannot_pass_a_limit_on_data) {
  CHECK(!setrlimit(RLIMIT_DATA, &(struct rlimit){64 * MIB, RLIM_INFINITY}));
  CHECK_FAILS(malloc(opaque_size(GIB)), ENOMEM);
}

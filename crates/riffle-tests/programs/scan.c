// Dangling pointers, wherever a program keeps them. A case prints what became of the freed block.

// Three registers that calls preserve, which the compiler now leaves alone in this file.
#ifdef __x86_64__
register unsigned long first_register __asm__("rbx");
register unsigned long second_register __asm__("r12");
register unsigned long third_register __asm__("r15");
#else
register unsigned long first_register __asm__("x20");
register unsigned long second_register __asm__("x24");
register unsigned long third_register __asm__("x28");
#endif

#include <semaphore.h>

#include "filter.h"
#include "scan.h"

static void *volatile global;
static __thread void *volatile thread_local_word;

static struct {
  sem_t is_ready;
  void *volatile *on_stack, *volatile *thread_local_word;
} other;

static void *lend_words(void *unused) {
  void *volatile on_stack = NULL;
  other.on_stack = &on_stack;
  other.thread_local_word = &thread_local_word;
  CHECK(!sem_post(&other.is_ready));
  return sleep_for_good(unused);
}

static void start_other_thread(void) {
  CHECK(!sem_init(&other.is_ready, 0, 0));
  start_thread(lend_words, NULL);
  CHECK(!sem_wait(&other.is_ready));
}

static void *last_word_of_block(size_t size) { return allocate(size) + size - sizeof(void *); }

// Null for a register.
static volatile void *word_in(const char *place, volatile void *on_stack) {
  if (same(place, "small")) return last_word_of_block(88);
  if (same(place, "large")) return allocate(100000) + 50000;
  if (same(place, "huge")) return last_word_of_block(2 * MIB);
  if (same(place, "global")) return &global;
  if (same(place, "thread_local")) return &thread_local_word;
  if (same(place, "stack")) return on_stack;
  if (same(place, "mapping") || same(place, "read_only")) return (char *)map_bytes(8 * MIB) + 5 * MIB;
  if (strstr(place, "_register")) return NULL;
  start_other_thread();
  if (same(place, "other_stack")) return other.on_stack;
  CHECK(same(place, "other_thread_local"));
  return other.thread_local_word;
}

OWN_FRAME void store(const char *place, volatile void *word, hidden address) {
  bool is_read_only = same(place, "read_only");
  if (is_read_only) CHECK(!mprotect((void *)word, 1, PROT_READ | PROT_WRITE));
  if (word) plant(word, address);
  else if (same(place, "first_register")) first_register = ~address;
  else if (same(place, "second_register")) second_register = ~address;
  else third_register = ~address;
  if (is_read_only) CHECK(!mprotect((void *)word, 1, PROT_READ));
}

// Any call but those that the heap makes without scans is fatal.
static void install_fatal_filter(bool by_prctl) {
  static const int ALLOWED[] = {SYS_mmap,  SYS_munmap, SYS_madvise,   SYS_mremap,
                                SYS_futex, SYS_write,  SYS_exit_group};
  struct sock_filter steps[2 * COUNT(ALLOWED) + 2] = {LOAD(nr)};
  for (size_t index = 0; index < COUNT(ALLOWED); index++) {
    steps[2 * index + 1] = SKIP_UNLESS(BPF_JEQ, ALLOWED[index], 1);
    steps[2 * index + 2] = ANSWER(SECCOMP_RET_ALLOW);
  }
  steps[COUNT(steps) - 1] = ANSWER(SECCOMP_RET_KILL_PROCESS);
  if (by_prctl) return install_filter(steps, COUNT(steps));
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
  CHECK(!syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &(struct sock_fprog){COUNT(steps), steps}));
}

static void go_on_in_a_child(void) {
  int status;
  pid_t child = fork();
  if (child == 0) return (void)alarm(WATCHDOG_SECONDS);
  CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
  _exit(0);
}

static void enter(const char *condition) {
  enum { NOBODY = 65534 };
  if (same(condition, "forked")) go_on_in_a_child();
  else if (same(condition, "threads")) start_other_thread();
  else if (same(condition, "scanned")) await_scans(2);
  else if (same(condition, "prctl_filter")) install_fatal_filter(true);
  else if (same(condition, "seccomp_filter")) install_fatal_filter(false);
  else if (same(condition, "no_counter")) CHECK(!prctl(PR_SET_TSC, PR_TSC_SIGSEGV));
  else if (same(condition, "no_descriptors")) {
    CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 16}));
    while (dup(1) >= 0) continue;
    CHECK(errno == EMFILE);
  } else {
    CHECK(same(condition, "undumpable"));
    // Root could read its files in /proc regardless. In a user namespace there may be no other user.
    if (geteuid() == 0) CHECK(!setuid(NOBODY) || errno == EINVAL || errno == EPERM);
    CHECK(!prctl(PR_SET_DUMPABLE, 0));
  }
}

OWN_FRAME hidden resize(hidden block, size_t size) {
  char *resized = realloc(reveal(block), size);
  CHECK(resized);
  return hide(resized);
}

static void give_up(hidden block, size_t size, const char *how) {
  if (same(how, "free")) discard(block);
  else if (same(how, "shrink")) resize(block, size / 8);
  else {
    hidden moved;
    do moved = resize(block, size *= 3);
    while (moved == block);
    discard(moved);
  }
}

// A thread's first calls use a shared cache, from which its later ones would never get a block.
static void get_own_cache(void) { spray(16, 64 * KIB); }

static void tell(bool is_reused) { SAY(1, "%s\n", is_reused ? "reused" : "kept"); }

// PLACE SIZE OFFSET free|grow|shrink CONDITION...: says whether the block is reused while the place
// points to it, and if not, whether it is afterwards.
CASE(dangling) {
  be_dumpable();
  void *volatile on_stack = NULL;
  const char *place = next_word();
  size_t size = next_number(), offset = next_number();
  const char *how = next_word();
  volatile void *word = word_in(place, &on_stack);
  get_own_cache();
  // The neighbours keep the block's surroundings in use.
  for (size_t count = 0; count < 20 && size < MIB; count++) make(size);
  hidden block = make(size), watched = block - (same(how, "shrink") ? offset : size / 2);
  for (size_t count = 0; count < 20 && size < MIB; count++) make(size);
  store(place, word, block - offset);
  give_up(block, size, how);
  while (*unread_arguments) enter(next_word());
  erase_dead_frames();

  size_t bytes = size < 4 * KIB ? 24 * MIB : 1500 * size;
  bool is_reused = spray_finds(watched, size, bytes);
  tell(is_reused);
  if (is_reused || riffle_stat("scans") == 0) _exit(0);
  CHECK_AT_MOST(3, riffle_stat("scans"));
  if (size < MIB) CHECK_AT_MOST(riffle_stat("resident_bytes"), bytes / 2 + 8 * MIB);

  store(place, word, hide(NULL));
  erase_dead_frames();
  is_reused = spray_finds(watched, size, (size < MIB ? 20 : 1) * bytes);
  // Its slab or mapping may be last in line, and a remnant may suit only shorter blocks.
  for (size_t count = 0; count < 2000 + 32 * MIB / (size + 32) && !is_reused; count++)
    is_reused = covers(make(size), size, watched);
  is_reused = is_reused || spray_finds(watched, size / 8, 4 * bytes);
  tell(is_reused);
  _exit(0);  // `main` expects its registers back.
}

// PROGRAM...
CASE(under_an_inherited_filter) {
  answer(SYS_process_vm_readv, SECCOMP_RET_KILL_PROCESS);
  answer(SYS_ioctl, SECCOMP_RET_KILL_PROCESS);
  answer(SYS_mincore, SECCOMP_RET_KILL_PROCESS);
  execv(unread_arguments[0], unread_arguments);
  CHECK(!"exec");
}

static bool is_any_reused;

static void *keep_moving_a_table(void *number) {
  enum { VICTIMS = 8, SIZE = 1000 };
  static const size_t LENGTHS[] = {64, 700, 3000, 20000, 100000, 900000, 34 * MIB, 70 * MIB};
  uint64_t seed = (uintptr_t)number;
  get_own_cache();
  hidden victims[VICTIMS], table = make(LENGTHS[0]);
  for (size_t index = 0; index < VICTIMS; index++) {
    victims[index] = make(SIZE);
    make(SIZE);  // Keeps the slab in use.
    plant(reveal(table) + index * sizeof(void *), victims[index]);
  }
  for (size_t index = 0; index < VICTIMS; index++) discard(victims[index]);
  erase_dead_frames();
  for (size_t round = 0; round < 600; round++) {
    table = resize(table, LENGTHS[random_below(&seed, COUNT(LENGTHS) - (round % 16 ? 2 : 0))]);
    for (size_t count = 0; count < 200; count++) {
      hidden block = make(SIZE);
      for (size_t index = 0; index < VICTIMS; index++)
        if (covers(block, SIZE, victims[index] - SIZE / 2))
          __atomic_store_n(&is_any_reused, true, __ATOMIC_RELAXED);
      discard(block);
    }
  }
  discard(table);
  return NULL;
}

CASE(moving_tables) {
  be_dumpable();
  hold_live_data(120 * MIB);
  size_t before = riffle_stat("scans");
  run_threads(4, keep_moving_a_table);
  CHECK(is_any_reused || riffle_stat("scans") >= before + 4);
  tell(is_any_reused);
}

// Each block is unmapped once it is freed, so the next one needs new addresses.
OWN_FRAME bool window_comes_to(hidden address, size_t gibibytes) {
  bool is_found = false;
  for (size_t count = 0; count < gibibytes && !is_found; count++) {
    hidden block = make(GIB);
    is_found = covers(block, GIB, address);
    discard(block);
    malloc_trim(0);
  }
  return is_found;
}

// free|grow: as `dangling`, for addresses that have been unmapped.
CASE(window) {
  be_dumpable();
  hidden block = make(GIB), watched = block - GIB / 2;
  plant(&global, watched);
  give_up(block, GIB, next_word());
  malloc_trim(0);
  erase_dead_frames();
  bool is_reused = window_comes_to(watched, 3000);
  tell(is_reused);
  if (is_reused) return;
  global = NULL;
  tell(window_comes_to(watched, 30000));
}

// On musl a thread's first frees go to a shared quarantine, which nothing here would move along.
static void get_a_cache(void) { spray(16, 4 * KIB); }

// SIZE
CASE(write_to_a_pinned_block) {
  size_t size = next_number();
  get_a_cache();
  global = freed(allocate_filled(size, 'w'));
  // A report names a small block, and the damaged byte of a large one.
  SAY(1, "%p", (char *)global + (size < 4 * KIB ? 0 : size / 2));
  spray(size, 40 * MIB);
  CHECK(riffle_stat("pinned_bytes") >= size);
  ((volatile char *)global)[size / 2] = 'x';
  await_scans(3);
}

// Nothing of it was written, so its free purges the middle.
CASE(write_to_a_purged_page_of_a_pinned_block) {
  global = freed(allocate(300000));
  SAY(1, "%p", global);
  await_scans(3);
  ((volatile char *)global)[150000] = 'x';
  await_scans(3);
}

// SIZE COUNT
CASE(pinned_bytes_rise_and_fall) {
  be_dumpable();
  size_t size = next_number(), count = next_number();
  void **pointers = map_bytes(count * sizeof *pointers);
  for (size_t index = 0; index < count; index++) plant(pointers + index, make(size));
  for (size_t index = 0; index < count; index++) free(pointers[index]);
  spray(size, size < MIB ? 40 * MIB : 0);
  await_scans(2);
  CHECK_AT_MOST(count * size, riffle_stat("pinned_bytes"));
  CHECK_AT_MOST(riffle_stat("pinned_bytes"), 2 * count * size);
  memset(pointers, 0, count * sizeof *pointers);
  erase_dead_frames();
  await_scans(2);
  CHECK_AT_MOST(riffle_stat("pinned_bytes"), count * size / 2);
}

CASE(figures) {
  get_a_cache();
  global = freed(allocate(1000));
  spray(1000, 40 * MIB);
  SAY(1, "%zu\n%zu\n%zu\n", riffle_stat("scans"), riffle_stat("scan_microseconds"),
      riffle_stat("pinned_bytes"));
}

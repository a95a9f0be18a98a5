// Guarded blocks under limits that a program sets once it runs.
#include <sys/resource.h>

#include "case.h"
#include "filter.h"

// Prints what `mlockall` holds against RLIMIT_MEMLOCK.
CASE(addresses) {
  free(allocate(24));
  SAY(1, "%zu\n", status_bytes("VmSize:"));
}

// Before the limit and after it, the blocks pass through more addresses than it allows.
CASE(limit_lowered) {
  for (size_t count = 0; count < 50000; count++) free(allocate(24));
  CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){256 * MIB, 256 * MIB}));
  for (size_t count = 0; count < 50000; count++) {
    char *block = allocate(24);
    if (count % 200) free(block);
  }
  join(start_thread(free_block, allocate(MIB)));
  map_bytes(64 * MIB);
  *(volatile char *)freed(allocate(24)) = 'x';
}

static void *allocate_many(void *unused) {
  for (size_t count = 0; count < 1000; count++) free(allocate(count % 100));
  return unused;
}

static void *allocate_in_a_sandbox(void *unused) {
  // The main heap has what it needs by then.
  for (int round = 0; round < 20; round++) allocate_many(NULL);
  answer(SYS_rt_sigprocmask, SECCOMP_RET_KILL_PROCESS);
  answer(SYS_write, SECCOMP_RET_KILL_PROCESS);
  opaque(__builtin_alloca(opaque_size(64 * KIB)));
  allocate_many(NULL);
  // Spends the budget.
  for (size_t count = 0; count < 2000; count++) allocate(24);
  _exit(0);
  return unused;
}

CASE(sampling_in_a_sandbox) { join(start_thread(allocate_in_a_sandbox, NULL)); }

CASE(a_mapping_among_guarded_blocks_is_the_programs) {
  char *place = (char *)((uintptr_t)allocate(24) & -page_size()) + 64 * MIB;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  CHECK(mmap(place, MIB, PROT_READ | PROT_WRITE, flags, -1, 0) == place);
  memset(opaque(place), 'm', opaque_size(MIB));
  for (size_t count = 0; count < 10000; count++) check_and_free(allocate_filled(24, 'b'), 24, 'b');
  CHECK(holds_only(place, MIB, 'm'));
}

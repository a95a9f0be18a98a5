// Overlong calls of the C library, and the correct ones that look most like them.
#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

#include "case.h"
#include "copies.h"

// Looked up, so that the program runs under glibc too.
static size_t bytes_left(const void *address) {
  static size_t (*function)(const void *);
  if (!function) CHECK((function = dlsym(RTLD_DEFAULT, "riffle_bytes_left")));
  return function(address);
}

static const struct access *next_access(void) {
  const char *function = next_word(), *direction = next_word();
  FOR_EACH_ACCESS (access)
    if (same(access->function, function) && same(access->direction, direction)) return access;
  CHECK(!"an access of that name");
}

// The block that the message must name.
static char *announced(char *block) {
  SAY(1, "%p", (void *)block);
  return block;
}

static void prepare(const struct access *access, char *at, size_t n) {
  (access->unit == 1 ? text : wide_text)(at, same(access->direction, "read") ? n : access->unit);
  wide_text(other, sizeof(wchar_t));
}

static unsigned digest(const char *bytes, size_t size) {
  unsigned sum = 0;
  while (size--) sum = sum * 31 + (unsigned char)*bytes++;
  return sum;
}

// Makes the call on the bytes from `offset` to `size`, and prints all that came of it.
static void print_outcome(const struct access *access, char *block, size_t size, size_t offset) {
  int first_unused = dup(0);
  prepare(access, (char *)letters(block, size) + offset, size - offset);
  errno = EDOM;
  long result = access->make(block + offset, size - offset);
  printf("%s %ld %d %x %x\n", access->function, result, errno, digest(block, size),
         digest(other, size));
  fflush(NULL);
  closefrom(first_unused);
}

CASE(list) {
  FOR_EACH_ACCESS (access)
    printf("%s %s %zu %zu\n", access->function, access->direction, access->unit, access->most);
}

// Mistakes. Each leaves by _exit, so that nothing but the call can have stopped it.

// FUNCTION DIRECTION SIZE OFFSET: passes the end by one unit.
CASE(overrun) {
  const struct access *access = next_access();
  size_t size = next_number(), offset = next_number(), room = size - offset;
  char *at = announced(allocate(size)) + offset;
  prepare(access, at, room);
  if (same(access->direction, "read")) at[room - access->unit] = 'x';
  access->make(at, room + access->unit);
  _exit(0);
}

// FUNCTION DIRECTION SIZE
CASE(after_free) {
  const struct access *access = next_access();
  access->make(freed(announced(allocate(next_number()))), 8);
  _exit(0);
}

CASE(append_to_a_string) {
  strcat(strcpy(announced(allocate(10)), "abcdef"), opaque("ghij"));
  _exit(0);
}

CASE(append_to_no_string) {
  strcat(letters(announced(allocate(10)), 10), opaque(""));
  _exit(0);
}

CASE(copy_after_shrinking) {
  memset(announced(opaque(realloc(allocate(1000), 990))), 0, opaque_size(991));
  _exit(0);
}

CASE(copy_to_an_empty_block) {
  memset(announced(allocate(0)), 0, opaque_size(1));
  _exit(0);
}

CASE(copy_before_the_start) {
  memset(announced(allocate(300000)) - 1, 0, opaque_size(8));
  _exit(0);
}

CASE(negative_length) {
  memcpy(other, announced(allocate(24)), opaque_size((size_t)-1));
  _exit(0);
}

CASE(length_that_wraps) {
  wmemset((wchar_t *)announced(allocate(24)), 0, opaque_size(SIZE_MAX / 4 + 2));
  _exit(0);
}

CASE(truncated_but_too_long) {
  snprintf(announced(allocate(24)), opaque_size(30), "%100s", opaque(""));
  _exit(0);
}

CASE(generous_read) {
  CHECK(read(file_holding(5), announced(allocate(24)), opaque_size(100)) == 5);
}

static char *victim;

static void check_the_victims_neighbourhood(int signal) {
  (void)signal;
  CHECK(!memmem(victim + 24 + 8, 200, "ijklmnop", 8));
  _exit(0);
}

// FUNCTION DIRECTION: succeeds if the stop came before anything past the canary was written.
CASE(stop_comes_first) {
  const struct access *access = next_access();
  do victim = allocate(24);
  while ((uintptr_t)victim % 4096 > 3000);
  prepare(access, victim, 24);
  signal(SIGABRT, check_the_victims_neighbourhood);
  access->make(victim, 200);
  CHECK(!"a stop");
}

// FUNCTION: the size that the compiler knew is less than the block's.
CASE(fortified) {
  const char *function = next_word();
  char *block = allocate(100);
  if (same(function, "memcpy")) memcpy_chk(block, other, 20L, 10L);
  if (same(function, "sprintf")) sprintf_chk(block, 1, 10, "%20s", "");
  if (same(function, "snprintf")) snprintf_chk(block, 200, 1, 10, "");
  if (same(function, "swprintf")) swprintf_chk(block, 200, 1, 10, L"");
  if (same(function, "fread")) fread_chk(block, 10L, 1L, 200L, stream_holding(1));
  if (same(function, "%n")) sprintf_chk(block, 1, UNKNOWN, strcpy(other, "%n"), &errno);
  _exit(0);
}

// Each passes the end by four bytes, which glibc happens to have spare.
CASE(every_overrun) {
  FOR_EACH_ACCESS (access) print_outcome(access, allocate(20), 24, 0);
}

// Correct programs. What they print must be what they print under glibc.

CASE(exact_fits) {
  static const size_t sizes[] = {4, 24, 512, 516, 5000, 70000, 300000};
  FOR_EACH_ACCESS (access) {
    for (size_t index = 0; index < COUNT(sizes) && sizes[index] <= access->most; index++) {
      size_t size = sizes[index], offset = index % 2 * (size / 8 * 4);
      char *block = allocate(size);
      print_outcome(access, block, size, offset);
      free(block);
    }
  }
}

CASE(nothing_is_touched) {
  char *places[] = {allocate(0), allocate(24) + 24, freed(allocate(24)), freed(allocate(MIB))};
  size_t none = opaque_size(0);
  for (size_t index = 0; index < COUNT(places); index++) {
    char *at = places[index], string[] = "abc";
    CHECK(memcpy(at, opaque(at), none) == at && memset(at, 0, none) == at && !memccpy(at, opaque(at), 0, none));
    CHECK(strncpy(at, opaque(at), none) == at && strncat(string, at, none) == string);
    CHECK(snprintf(at, none, "%d", 123) == 3 && write(1, at, none) == 0);
    CHECK(read(file_holding(9), at, none) == 0 && fread(at, none, 9, stream_holding(9)) == 0);
    CHECK(fwrite(at, 9, none, stdout) == 0 && fwrite(at, none, 9, stdout) == 0);
  }
}

CASE(limits_end_strings_that_have_no_nul) {
  char *field = letters(allocate(8), 8), *copy = allocate(9);
  CHECK(!memcmp(strncpy(copy, field, opaque_size(8)), "abcdefgh", 8));
  *copy = 0;
  CHECK(same(strncat(copy, field, opaque_size(8)), "abcdefgh"));
  CHECK(memccpy(copy, field, 'h', opaque_size(100)) == copy + 8);
  CHECK(!memccpy(copy, field, 'z', opaque_size(8)));
  CHECK(snprintf(copy, opaque_size(9), "%100s", opaque("")) == 100 && strlen(copy) == 8);
}

CASE(generous_counts_for_short_input) {
  char *block = allocate(24);
  size_t count = opaque_size(1000);
  for (size_t n = 0; n <= 24; n += 6) {
    CHECK(read(file_holding(n), block, count) == (ssize_t)n);
    CHECK(recv(socket_holding(n), block, count, MSG_DONTWAIT) == (n ? (ssize_t)n : -1));
    FILE *stream = stream_holding(n);
    CHECK(fread(block, 4, count, stream) == n / 4 && feof(stream) && ftell(stream) == (long)n);
    CHECK(!memcmp(block, other, n));
  }
  CHECK(read(-1, block, count) == -1 && errno == EBADF);
}

CASE(truncated_datagram) {
  int ends[2];
  CHECK(!socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) && send(ends[1], other, 500, 0) == 500);
  CHECK(recv(ends[0], allocate(24), 24, MSG_TRUNC) == 500);
}

#define MANY                                                                                    \
  "%d %g %s %g %ld %Lg %g %c %g %g %d %g %g %d %g %g %d %d %g", 1, 2.5, "three", 4.5, 5L, 6.5L, \
      7.5, '8', 9.5, 10.5, 11, 12.5, 13.5, 14, 15.5, 16.5, 17, 18, 19.5

CASE(formatting) {
  char on_stack[200], *targets[] = {allocate(200), on_stack};
  for (size_t index = 0; index < COUNT(targets); index++) {
    char *to = opaque(targets[index]);
    printf("%d %s\n", sprintf(to, MANY), to);
    printf("%d %s\n", snprintf(to, opaque_size(20), MANY), to);
    printf("%d %s\n", snprintf(to, opaque_size(INT_MAX), MANY), to);
    printf("%d %s\n", snprintf_chk(to, 999, 1, UNKNOWN, MANY), to);
    printf("%d %ls\n", swprintf((wchar_t *)to, opaque_size(999), L"%g %d", 1.5, 2), (wchar_t *)to);
    printf("%d %s\n", sprintf(to, "a%cb", 0), to + 2);
    int count;
    printf("%d ", sprintf(to, "abc%n", &count));
    printf("%d\n", count);
    errno = ENOENT;
    printf("%d %s\n", sprintf(to, "%m"), to);
    // No character of the C locale.
    printf("%d ", sprintf(to, "abc%lc", 0x1234));
    printf("%d ", errno);
    printf("%d ", swprintf((wchar_t *)to, opaque_size(999), L"abc%s", "\xff"));
    printf("%d\n", errno);
  }
  char *line = strcpy(allocate(2000), "");
  for (int word = 0; word < 300; word++) sprintf(line, "%s %d", opaque(line), word);
  puts(line);
}

CASE(other_memory_passes) {
  char on_stack[100];
  memcpy(opaque(on_stack), other, sizeof on_stack);
  // Where the heap has unmapped a block, the program may map memory of its own.
  size_t size = 200 * MIB;
  char *old = freed(allocate(size));
  malloc_trim(0);
  char *page = (char *)((uintptr_t)(old + size / 2) & -page_size());
  char *own = mmap(page, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(own != MAP_FAILED && holds_only(memset(own, 'x', MIB), MIB, 'x'));
}

CASE(bytes_left_is_exact) {
  FOR_EACH_SIZE (size) {
    char *block = allocate(size);
    for (size_t offset = 0; offset <= size; offset += 1 + (size - offset) / 3)
      CHECK(bytes_left(block + offset) == size - offset);
    CHECK(bytes_left(block + size + 1) == 0);
    // Another block may lie there, but never anything that is not the heap's.
    for (size_t past = 0; past <= 4 * KIB; past += 8) CHECK(bytes_left(block + size + past) < GIB);
    if (size < MIB) CHECK(bytes_left(freed(block)) == 0);
  }
  char on_stack = 0;
  const void *others[] = {NULL, &on_stack, other, map_bytes(1), (void *)-1, (void *)LONG_MAX};
  for (size_t index = 0; index < COUNT(others); index++)
    CHECK(bytes_left(others[index]) == SIZE_MAX);
}

static void copy_every_size(char **blocks) {
  for (size_t index = 0; SIZES[index] < MIB; index++) {
    size_t size = SIZES[index], part = smaller(size, 64);
    memmove(blocks[index] + size - part, blocks[index] + (size - part) / 2, part);
  }
}

static char *kept[COUNT(SIZES)];
static atomic_int signals_handled, is_done;

static void keep_every_size(void) {
  for (size_t index = 0; SIZES[index] < MIB; index++) kept[index] = allocate(SIZES[index]);
}

static void copy_in_handler(int signal) {
  (void)signal;
  copy_every_size(kept);
  signals_handled++;
}

CASE(signal_handlers_copy_while_the_heap_is_busy) {
  keep_every_size();
  signal(SIGUSR1, copy_in_handler);
  timer_t timer;
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
  CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer));
  CHECK(!timer_settime(timer, 0, &(struct itimerspec){{0, 200000}, {0, 200000}}, NULL));
  for (uint64_t seed = 0; signals_handled < 500; seed++) churn(seed, 200, MIB);
}

static void *churn_or_copy(void *number) {
  if (number) {
    churn((uintptr_t)number, 10000, MIB);
    is_done++;
  }
  while (!number && is_done < 2) {
    char *blocks[COUNT(SIZES)] = {0};
    for (size_t index = 0; SIZES[index] < MIB; index++) blocks[index] = allocate(SIZES[index]);
    for (int turn = 0; turn < 100; turn++) copy_every_size(blocks);
    for (size_t index = 0; index < COUNT(blocks); index++) free(blocks[index]);
  }
  return NULL;
}

CASE(neighbours_come_and_go) { run_threads(3, churn_or_copy); }

static void copy_kept(void) { copy_every_size(kept); }

static void overrun_kept(void) {
  close(2);
  memset(kept[1], 0, SIZES[1] + 1);
}

CASE(children_are_checked) {
  keep_every_size();
  pthread_t busy = start_thread(churn_briefly, NULL);
  for (int child = 0; child < 10; child++) CHECK(status_of_child(copy_kept) == 0);
  CHECK(WTERMSIG(status_of_child(overrun_kept)) == SIGABRT);
  join(busy);
}

static atomic_int cleanups;

static void count_cleanup(void *unused) {
  (void)unused;
  cleanups++;
}

// Each call would block for ever. The counts of the first three are generous.
static void *block_in(void *number) {
  int ends[2];
  char *block = allocate(24), *long_block = allocate(8 * MIB);
  CHECK(!socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  FILE *stream = fdopen(ends[0], "r+");
  pthread_cleanup_push(count_cleanup, NULL);
  for (size_t call = (size_t)number, count = opaque_size(call < 3 ? 100 : 24);;) {
    if (call == 0 || call == 3) CHECK(read(ends[0], block, count));
    if (call == 1 || call == 4) CHECK(recv(ends[0], block, count, 0));
    if (call == 2 || call == 5) CHECK(fread(block, 1, count, stream));
    if (call == 6) CHECK(write(ends[0], long_block, 8 * MIB));
    if (call == 7) CHECK(send(ends[0], long_block, 8 * MIB, 0));
    if (call == 8) CHECK(fwrite(long_block, 1, 8 * MIB, stream));
  }
  pthread_cleanup_pop(0);
}

CASE(threads_are_cancelled) {
  for (size_t call = 0; call < 9; call++) {
    pthread_t thread = start_thread(block_in, (void *)call);
    usleep(2000);
    CHECK(!pthread_cancel(thread) && join(thread) == PTHREAD_CANCELED && cleanups == (int)call + 1);
  }
  _exit(0);
}

static char early_text[20];

BEFORE_CONSTRUCTORS(copies_before_constructors) {
  sprintf(strcpy(early_text, opaque("abc")) + 3, "%d", (int)opaque_size(4));
}

CASE(copies_before_constructors) { CHECK(same(early_text, "abc4")); }

CASE(the_loaders_error_survives) {
  CHECK(!dlopen("no such library", RTLD_NOW));
  char *copy = allocate(200);
  stpncpy(copy, "", 200);
  const char *error = dlerror();
  CHECK(error && strstr(strncat(copy, error, 100), "no such library"));
}

#ifdef NAMES_R_DEBUG
CASE(names_r_debug) { CHECK(_r_debug.r_version && same(strcpy(allocate(4), opaque("abc")), "abc")); }
#endif

// LIBRARY: copies_library.c, which is already loaded or else comes into a namespace of its own.
CASE(library_copies) {
  const char *path = next_word();
  void *library = dlopen(path, RTLD_NOW | RTLD_NOLOAD) ?: dlmopen(LM_ID_NEWLM, path, RTLD_NOW);
  CHECK(library);
  ((void (*)(void))dlsym(library, "say_what_the_resolver_copied"))();
}

CASE(wrapped_calls) {
  char *block = allocate(24);
  memcpy(block, "abc", opaque_size(4));
  memcpy(block, "abc", opaque_size(3));
  free(opaque(realloc(allocate(5000), 5000000)));
  SAY(1, "%d", *(int *)dlsym(RTLD_DEFAULT, "wrapped_copies"));
}

#ifdef __x86_64__
extern void *old_memcpy(void *, const void *, size_t);
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5");
#else
#define old_memcpy memmove
#endif

CASE(old_memcpy_may_overlap) {
  FOR_EACH_SIZE (size) {
    if (size > MIB) break;
    char *block = letters(allocate(size + 1), size + 1);
    old_memcpy(block + 1, block, size);
    CHECK(!memcmp(block + 1, letters(other, size), size));
  }
}

// Lines, paths, dates and lists of buffers, to and from blocks.
#include <dlfcn.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>

#include "case.h"

// Every function below needs this much room for what it transfers.
enum { NEEDED = 11, GENEROUS = 100 };
static const char TEXT[] = "0123456789a";
static const size_t UNKNOWN = (size_t)-1;

static const char *const NAMES[] = {
    "writev", "pwritev", "pwritev64", "pwritev2", "pwritev64v2", "sendmsg",
    "readv", "preadv", "preadv64", "preadv2", "preadv64v2", "recvmsg",
    "fgets", "fgets_unlocked", "__fgets_chk", "__fgets_unlocked_chk",
    "readlink", "readlinkat", "__readlink_chk", "__readlinkat_chk",
    "getcwd", "__getcwd_chk", "strftime"};

CASE(list) {
  for (size_t index = 0; index < COUNT(NAMES); index++) SAY(1, "%s\n", NAMES[index]);
}

typedef long (*function)();

static int file_of(const char *text, size_t size) {
  int file = memfd_create("text", 0);
  CHECK(pwrite(file, text, size, 0) == (ssize_t)size);
  return file;
}

static long with_list(const char *name, struct iovec *list, int count) {
  function call = dlsym(RTLD_DEFAULT, name);
  if (!strstr(name, "msg")) return call(file_of(TEXT, NEEDED), list, count, 0L, 0);
  int ends[2];
  CHECK(!socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) && write(ends[1], TEXT, NEEDED) == NEEDED);
  return call(ends[0], &(struct msghdr){.msg_iov = list, .msg_iovlen = count}, 0);
}

// NAME SIZE: with a block of that size, and a generous limit where there is one.
CASE(transfer) {
  const char *name = next_word();
  size_t size = next_number(), limit = GENEROUS;
  char *block = calloc(size, 1);
  function call = dlsym(RTLD_DEFAULT, name);
  if (strstr(name, "fgets")) {
    FILE *stream = fdopen(file_of("012345678\nrest", 14), "r");
    CHECK(strstr(name, "chk") ? call(block, UNKNOWN, limit, stream) : call(block, limit, stream));
    CHECK(same(block, "012345678\n") && getc(stream) == 'r');
  } else if (strstr(name, "readlink")) {
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", open("/dev/random", O_PATH));
    CHECK(NEEDED == (strstr(name, "linkat") ? call(AT_FDCWD, path, block, limit, UNKNOWN)
                                            : call(path, block, limit, UNKNOWN)));
  } else if (strstr(name, "getcwd")) {
    CHECK(!chdir("/usr/share") && call(block, limit, UNKNOWN) && same(block, "/usr/share"));
  } else if (same(name, "strftime")) {
    CHECK(call(block, limit, "%F", &(struct tm){.tm_mday = 1}) == NEEDED - 1);
  } else {
    bool is_input = strstr(name, "read") || strstr(name, "recv");
    static struct iovec in_data[2];
    struct iovec on_stack[2], *list = same(next_word(), "stack") ? on_stack : in_data;
    list[0] = (struct iovec){NULL, 0};
    list[1] = (struct iovec){block, is_input ? limit : NEEDED};
    CHECK(with_list(name, list, 2) == NEEDED);
  }
}

CASE(bad_lists_are_refused) {
  size_t page = (size_t)getpagesize();
  char *mapped = mmap(NULL, page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  char *block = aligned_alloc(page, 2 * page);
  CHECK(!mprotect(block + page, page, PROT_NONE));
  void *bad[] = {NULL, (void *)8, (void *)-16L, mapped, block + page, block + page - 8};
  struct iovec good = {block, 1};
  int ends[2];
  CHECK(!socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
  for (size_t which = 0; which < COUNT(bad); which++) {
    for (size_t index = 0; index < 12; index++) {
      CHECK(with_list(NAMES[index], bad[which], 1) == -1 && errno == EFAULT);
      CHECK(with_list(NAMES[index], &good, -1) == -1 && with_list(NAMES[index], &good, 9999) == -1);
    }
    CHECK(sendmsg(ends[0], bad[which], 0) == -1 && errno == EFAULT);
    CHECK(recvmsg(ends[0], bad[which], MSG_DONTWAIT) == -1 && errno == EFAULT);
  }
}

CASE(lines_that_just_fit) {
  static const struct { const char *text; size_t size; } inputs[] = {
      {"", 0}, {"a", 1}, {"abc", 3}, {"ab\nc", 4}, {"a\0b", 3}, {"\0\0\0", 3}, {"\n\n", 2}};
  for (size_t index = 0; index < COUNT(inputs); index++) {
    FILE *stream = fdopen(file_of(inputs[index].text, inputs[index].size), "r");
    for (int round = 0; round < 3; round++) {
      char *line = memset(malloc(4), round, 4);
      volatile int limit = GENEROUS;
      bool got = fgets(line, limit, stream);
      SAY(1, "%d %d %ld: %d %d %d %d\n", got, feof(stream), ftell(stream), line[0], line[1],
          line[2], line[3]);
    }
  }
}

CASE(pages_are_probed) {
  int file = file_of("", 0);
  for (int round = 0; round < 200; round++) {
    uintptr_t stack = (uintptr_t)malloc(16 * KIB);
    CHECK(write(file, (void *)((stack + 64) & -4096ul), 1) == 1);
  }
}

// NAME VERSION SIZE, for a function that the C library may lack.
CASE(recent) {
  const char *name = next_word();
  function call = dlvsym(RTLD_DEFAULT, name, next_word());
  char *block = strcpy(malloc(next_number()), "01");
  if (strstr(name, "memset")) {
    CHECK(call(block, 0, NEEDED, UNKNOWN) == (long)block && !block[1]);
  } else {
    const char *text = strstr(name, "cat") ? "23456789" : "0123456789";
    CHECK(call(block, text, GENEROUS, UNKNOWN) == 10 && same(block, "0123456789"));
    CHECK(call(block, TEXT, 3, UNKNOWN) >= 11 && call(block, TEXT, 0, UNKNOWN) == 11);
  }
}

// Pointers that the kernel refuses.
#include "case.h"
#include <dlfcn.h>
#include <poll.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>

static int (*volatile in_data)(const char *, int) = access;

// Gives `bad` to the function of that name, as the only thing that is wrong.
static long call(const char *name, void *bad) {
  int pair[2], poller = epoll_create1(0), listener = socket(AF_UNIX, SOCK_STREAM, 0);
  CHECK(!socketpair(AF_UNIX, SOCK_STREAM, 0, pair) && write(pair[1], "12345678", 8) == 8);
  CHECK(!epoll_ctl(poller, EPOLL_CTL_ADD, pair[0], &(struct epoll_event){.events = EPOLLIN}));
  struct sockaddr_storage address = {.ss_family = AF_UNIX};
  socklen_t len = sizeof address;
  CHECK(!bind(listener, (void *)&address, sizeof(sa_family_t)) && !listen(listener, 1));
  CHECK(!getsockname(listener, (void *)&address, &len));
  CHECK(!connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&address, len));
  struct stat status;
  char room[64], *words[] = {"true", bad, NULL};
#define CALL(function, ...) \
  if (same(name, #function)) return (long)function(__VA_ARGS__)
  CALL(poll, bad, 4, 0);
  CALL(ppoll, bad, 4, &(struct timespec){0}, NULL);
  CALL(select, 1, bad, NULL, NULL, &(struct timeval){0});
  CALL(epoll_wait, poller, bad, 1, 0);
  CALL(access, bad, F_OK);
  CALL(in_data, bad, F_OK);
  CALL(open, bad, O_RDONLY);
  CALL(openat, AT_FDCWD, bad, O_RDONLY);
  CALL(stat, "/", bad);
  CALL(lstat, bad, &status);
  CALL(fstat, pair[0], bad);
  CALL(fstatat, AT_FDCWD, bad, &status, 0);
  CALL(unlink, bad);
  CALL(mkdir, bad, 0);
  CALL(rename, bad, "");
  CALL(chdir, bad);
  CALL(readlink, bad, room, sizeof room);
  CALL(execve, bad, words + 2, words + 2);
  CALL(execv, "/bin/true", words);
  CALL(pipe, bad);
  CALL(nanosleep, bad, NULL);
  CALL(getrandom, bad, 8, 0);
  CALL(connect, pair[0], bad, 8);
  CALL(bind, pair[0], bad, 8);
  CALL(accept, listener, bad, &len);
  CALL(getsockopt, pair[0], SOL_SOCKET, SO_TYPE, room, bad);
  CALL(setsockopt, pair[0], SOL_SOCKET, SO_SNDBUF, bad, 4);
  CALL(ioctl, pair[0], FIONREAD, bad);
  CALL(read, pair[0], bad, 8);
  CALL(readv, pair[0], &(struct iovec){bad, 8}, 1);
  CALL(writev, pair[0], bad, 1);
  CALL(recvmsg, pair[0], bad, 0);
  if (same(name, "fopen")) return fopen(bad, "r") ? 0 : -1;
  if (same(name, "posix_spawn")) return -!!(errno = posix_spawn(NULL, bad, NULL, NULL, words, NULL));
  CHECK(same(name, "looked_up"));
  return ((int (*)(const char *))dlsym(dlopen("libc.so.6", RTLD_NOW), "rmdir"))(bad);
}

static void fails(void *bad) { CHECK(call(next_word(), bad) == -1 && errno == EFAULT); }

CASE(stale) { fails(freed(malloc(256))); }
CASE(too_short) { fails(memset(malloc(16), 'x', 16)); }
CASE(foreign) { fails(mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)); }

CASE(protected) {
  char *block = valloc(page_size());
  CHECK(!mprotect(block, page_size(), PROT_NONE));
  fails(block);
}

CASE(a_function_has_one_address) {
  CHECK(in_data == access && (void *)in_data == dlsym(RTLD_DEFAULT, "access"));
}

CASE(arguments_and_errors_pass) {
  struct stat status;
  umask(0);
  CHECK(!fstat(open("/tmp", O_TMPFILE | O_RDWR, 0641), &status) && (status.st_mode & 0777) == 0641);
  CHECK(access("", F_OK) == -1 && errno == ENOENT);
  CHECK(!access("/", F_OK) && errno == ENOENT);
}

static void *wait_for_ever(void *unused) { return poll(NULL, 0, -1) ? unused : NULL; }

CASE(a_wait_can_be_cancelled) {
  pthread_t thread;
  void *result;
  CHECK(!pthread_create(&thread, NULL, wait_for_ever, NULL));
  CHECK(!pthread_cancel(thread) && !pthread_join(thread, &result) && result == PTHREAD_CANCELED);
}

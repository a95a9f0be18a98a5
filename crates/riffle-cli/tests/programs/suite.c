// Bugs in the circumstances of a test suite. Each word is done in turn.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define APART __attribute__((noinline))

static volatile int sink;

static APART char *freed_block(size_t size) {
  char *volatile block = malloc(size);
  free(block);  // drop
  return block;
}

APART void read_freed(void) {
  sink = freed_block(32)[0];  // read_freed
}

// Each page of it faults.
static APART void read_fields(void) {
  volatile char *block = freed_block(20000);
  sink = block[0];
  sink = block[8000];
  sink = block[16000];
}

static APART void free_twice(void) {
  free(freed_block(24));  // free_twice
  sink = 0;
}

static APART void inner(void) { free_twice(), sink = 1; }
static APART void middle(void) { inner(), sink = 2; }
static APART void known_caller(void) { middle(), sink = 3; }
static APART void new_caller(void) { middle(), sink = 4; }

// From 2 to the power of `depth` stacks.
static APART void known_leaks(int depth) {
  if (depth == 0) {
    char *volatile block = malloc(100);
    block = NULL;
    return;
  }
  known_leaks(depth - 1), sink = 5;
  known_leaks(depth - 1), sink = 6;
}

static APART void new_leak(void) {
  char *volatile block = malloc(7);
  block = NULL;
}

static void *wait_for_events(void *unused) {
  epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, -1);
  _exit(3);
}

static int lowest_descriptor(void) {
  int file = open("/dev/null", O_RDONLY);
  close(file);
  return file;
}

int main(int count, char **words) {
  for (char **word = words + 1; *word; word++) {
    if (!strcmp(*word, "read")) read_freed();
    if (!strcmp(*word, "fields")) read_fields();
    if (!strcmp(*word, "twice")) free_twice();
    if (!strcmp(*word, "known")) known_caller();
    if (!strcmp(*word, "new")) new_caller();
    if (!strcmp(*word, "often"))
      for (volatile int round = 0; round < 100; round++) free_twice();
    if (!strcmp(*word, "leaks")) new_leak(), known_leaks(10);
    if (!strcmp(*word, "epoll"))
      pthread_create(&(pthread_t){0}, NULL, wait_for_events, NULL), usleep(100000);
    if (!strcmp(*word, "_exit")) _exit(0);
    if (!strcmp(*word, "close"))
      for (int file = 0; file < 1024; file++) close(file);
    if (!strcmp(*word, "clearenv")) clearenv();
    if (!strcmp(*word, "nobody") && geteuid() == 0 && setuid(65534)) return 1;
    if (!strcmp(*word, "no_files")) setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
    // The child does the rest, and its status is ignored.
    if (!strcmp(*word, "fork") && fork()) return wait(NULL), 0;
    if (!strcmp(*word, "pid")) printf("%d\n", getpid()), fflush(stdout);
    if (!strcmp(*word, "large")) freed_block(2 << 20);
    if (!strcmp(*word, "await")) getchar();
    if (!strcmp(*word, "traceless")) {
      int lowest = lowest_descriptor();
      errno = EDOM;
      read_freed();
      if (*(volatile int *)&errno != EDOM || lowest_descriptor() != lowest) return 1;
    }
    // Damage that a sweep finds, with a lock held.
    if (!strcmp(*word, "sweep")) {
      *(volatile char *)freed_block(40000) = 1;
      extern int malloc_trim(size_t);
      malloc_trim(0);
    }
  }
  return 0;
}

// Programs that leak, and correct ones whose blocks are hard to find. See tests/suite/leaks.rs.
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "case.h"

#define APART __attribute__((noinline))

struct node {
  struct node *volatile next;
};

static void *volatile sink;

APART static void lose(size_t size) {
  sink = malloc(size);
  sink = NULL;
}

APART static struct node *list_of(int count, size_t size) {
  struct node *first = NULL;
  while (count--) {
    struct node *node = malloc(size);
    node->next = first;
    first = node;
  }
  return first;
}

// The last block of all, whose address is still all over the unused stack.
CASE(the_last_block) { lose(next_number()); }

CASE(before_a_call_of_exit) {
  lose(10);
  exit(0);
}

CASE(from_several_places) {
  for (volatile int round = 0; round < 3; round++) lose(100);
  lose(1000);
  sink = list_of(5, 43);
  sink = NULL;
}

CASE(a_ring) {
  struct node *first = list_of(3, 16);
  first->next->next->next = first;
}

static void *lose_in_thread(void *unused) {
  lose(77);
  return unused;
}

static void start(void *(*work)(void *), pthread_t *thread) {
  prctl(PR_SET_DUMPABLE, 1);  // Else only root could stop the thread.
  CHECK(pthread_create(thread, NULL, work, NULL) == 0);
}

CASE(in_a_thread_that_has_ended) {
  pthread_t thread;
  start(lose_in_thread, &thread);
  pthread_join(thread, NULL);
}

static sem_t ready;

static void *lose_and_sleep(void *unused) {
  lose(77);
  sem_post(&ready);
  for (;;) pause();
  return unused;
}

CASE(in_a_thread_that_sleeps) {
  pthread_t thread;
  start(lose_and_sleep, &thread);
  sem_wait(&ready);
}

static __thread void *volatile in_thread_local;
static void *volatile in_globals[4];

CASE(reachable_from_everywhere) {
  in_thread_local = malloc(1);
  in_globals[0] = list_of(100, 27);
  in_globals[1] = (char *)malloc(100) + 50;
  in_globals[2] = malloc(0);
  void **table = in_globals[3] = calloc(1, 3 << 20);
  table[200000] = malloc(5);
  void **arena = mmap(NULL, 1 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  void **stack = arena[999] = aligned_alloc(1 << 16, 2 << 16);
  stack[10000] = malloc(6);
  CHECK(mprotect(stack, 1 << 16, PROT_NONE) == 0);
  dlopen("libm.so.6", RTLD_NOW);
  puts("with a buffer");
  void *volatile on_the_stack = malloc(7);
  exit(!on_the_stack);
}

// Its block's address is in a register, and nowhere else that is in use.
static void *hold_in_a_register(void *unused) {
  char *block = malloc(8);
  sem_post(&ready);
  for (;;) __asm__ volatile("" : "+r"(block));
  return unused;
}

static void *keep_moving(void *unused) {
  sem_post(&ready);
  for (char *block = NULL;;) {
    sink = NULL;
    block = realloc(block, 1 + (uintptr_t)block / 4096 % 100);
    free(list_of(1, 16));
  }
  return unused;
}

CASE(reachable_from_running_threads) {
  pthread_t thread;
  for (int index = 0; index < 4; index++) {
    start(index % 2 ? hold_in_a_register : keep_moving, &thread);
    sem_wait(&ready);
  }
}

static void *hold_on_the_stack(void *unused) {
  void *volatile block = malloc(9);
  sem_post(&ready);
  while (block) pause();
  return unused;
}

CASE(reachable_from_a_thread_that_a_fork_has_left_behind) {
  pthread_t thread;
  int status;
  start(hold_on_the_stack, &thread);
  sem_wait(&ready);
  if (fork() == 0) exit(0);
  CHECK(wait(&status) > 0 && status == 0);
}

static void *exit_last(void *first) {
  pthread_join(*(pthread_t *)first, NULL);
  lose(77);
  exit(0);
}

CASE(after_the_first_thread_has_ended) {
  static pthread_t first, thread;
  first = pthread_self();
  prctl(PR_SET_DUMPABLE, 1);
  CHECK(pthread_create(&thread, NULL, exit_last, &first) == 0);
  pthread_exit(NULL);
}

// One thread forks while another starts the heap.
#include <semaphore.h>
#include <signal.h>

#include "case.h"

extern char **environ;
static char **empty_environment;
static sem_t is_starting;

// Or making a thread would start the heap.
void *calloc(size_t count, size_t size) { return map_bytes(count * size); }

// The start has come to read the environment. The fork should wait for it, so we cannot wait for that.
static void let_the_other_fork(int signal) {
  (void)signal;
  sem_post(&is_starting);
  usleep(100000);
  mprotect(empty_environment, page_size(), PROT_READ);
}

static void use_heap(void) { free(allocate(24)); }

static void *fork_amid_the_start(void *unused) {
  sem_wait(&is_starting);
  CHECK(status_of_child(use_heap) == 0);
  return unused;
}

BEFORE_CONSTRUCTORS(the_child_allocates) {
  alarm(WATCHDOG_SECONDS);
  CHECK(!sem_init(&is_starting, 0, 0));
  pthread_t forker = start_thread(fork_amid_the_start, NULL);
  char **usual = environ;
  environ = empty_environment = map_bytes(page_size());
  CHECK(!mprotect(environ, page_size(), PROT_NONE));
  signal(SIGSEGV, let_the_other_fork);
  use_heap();
  environ = usual;
  join(forker);
}
CASE(the_child_allocates) {}

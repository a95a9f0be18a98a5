// popen beside fork. Every case also passes under glibc.
#include <signal.h>
#include <stdatomic.h>

#include "case.h"
#include "opening.h"

static FILE *(*open_pipe)(const char *, const char *) = popen;
static atomic_bool is_done;

static void do_nothing(void) {}

static void run_command(void) {
  FILE *stream = open_pipe("exit 3", "r");
  CHECK(stream && WEXITSTATUS(pclose(stream)) == 3);
}

static void *fork_until_done(void *unused) {
  while (!is_done) CHECK(status_of_child(do_nothing) == 0);
  return unused;
}

static void *run_commands(void *unused) {
  for (int count = 0; count < 40; count++) run_command();
  return unused;
}

// popen lists the open pipes under its lock, and allocates as the list grows.
static void hold_pipes(void) {
  CHECK(!unsetenv("LD_PRELOAD"));
  for (int count = 0; count < 40; count++) CHECK(open_pipe(":", "r"));
}

CASE(popen_runs_beside_fork) {
  hold_pipes();
  pthread_t forker = start_thread(fork_until_done, NULL);
  run_threads(3, run_commands);
  is_done = true;
  join(forker);
}

// As a deep-bound library finds it.
CASE(so_does_the_popen_that_libc_names) {
  open_pipe = find(open_library("libc.so.6", 0), "popen");
  popen_runs_beside_fork();
}

// With popen_wrapper.c.
CASE(another_wrapper_sees_each_call) {
  atomic_int *calls = find(RTLD_DEFAULT, "popen_calls");
  popen_runs_beside_fork();
  CHECK(*calls == 40 + 3 * 40);
}

static void *open_pipe_when_cancelled(void *stream) {
  CHECK(!pthread_cancel(pthread_self()));
  *(FILE **)stream = popen(":", "r");
  pthread_testcancel();
  return NULL;
}

CASE(a_cancelled_popen_leaves_nothing_locked) {
  FILE *stream = NULL;
  CHECK(join(start_thread(open_pipe_when_cancelled, &stream)) == PTHREAD_CANCELED);
  CHECK(!stream || pclose(stream) == 0);
  CHECK(status_of_child(run_command) == 0);
}

static ssize_t fork_in_flush(void *cookie, const char *text, size_t length) {
  (void)cookie, (void)text;
  CHECK(status_of_child(do_nothing) == 0);
  return length;
}

// The forking thread holds the list of streams, for which popen waits.
CASE(a_flush_forks_beside_popen) {
  FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = fork_in_flush});
  pthread_t opener = start_thread(run_commands, NULL);
  while (pthread_tryjoin_np(opener, NULL)) {
    CHECK(fputc('x', stream) == 'x' && !fflush(NULL));
    usleep(100);
  }
}

#ifdef OWN_MALLOC
void *__libc_malloc(size_t size);
static pthread_mutex_t own_lock = PTHREAD_MUTEX_INITIALIZER;
static void lock(void) { pthread_mutex_lock(&own_lock); }
static void unlock(void) { pthread_mutex_unlock(&own_lock); }

void *malloc(size_t size) {
  lock();
  unlock();
  return __libc_malloc(size);
}

// One pipe at a time, so that popen has nothing to allocate under its lock.
CASE(an_own_malloc_has_fork_handlers) {
  CHECK(!unsetenv("LD_PRELOAD") && !pthread_atfork(lock, unlock, unlock));
  pthread_t forker = start_thread(fork_until_done, NULL);
  for (int round = 0; round < 4; round++) run_commands(NULL);
  is_done = true;
  join(forker);
}
#endif

// A report arrives whatever state the signals are in, and leaves them as they were.
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <time.h>

#include "case.h"
#include "filter.h"

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

static char *stale;
static void touch_stale(void) { *(volatile char *)stale = 'x'; }
static void touch_stale_on(int signal) { (void)signal, touch_stale(); }
static void free_twice(void) { free(freed(allocate(24))); }

static volatile int signals_seen;
static void count_signal(int signal) { (void)signal, signals_seen++; }

static void change_mask(int how, int signal) {
  sigset_t set;
  CHECK(!sigemptyset(&set) && !sigaddset(&set, signal) && !sigprocmask(how, &set, NULL));
}

// WAITING: for whom a SIGPIPE is pending already: none, thread or process.
CASE(broken_pipe) {
  const char *waiting = next_word();
  int ends[2], kept = dup(2);
  signal(SIGPIPE, count_signal);
  if (!same(waiting, "none")) change_mask(SIG_BLOCK, SIGPIPE);
  CHECK(!pipe(ends) && !close(ends[0]) && dup2(ends[1], 2) == 2);
  if (same(waiting, "thread")) CHECK(write(2, "x", 1) < 0);
  if (same(waiting, "process")) kill(getpid(), SIGPIPE);
  free_twice();
  dup2(kept, 2);
  change_mask(SIG_UNBLOCK, SIGPIPE);
  CHECK(signals_seen == !same(waiting, "none"));
}

CASE(file_size_limit) {
  CHECK(!setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0}));
  free_twice();
}

CASE(sent_again) {
  siginfo_t info = {.si_signo = SIGSEGV, .si_code = SEGV_MAPERR};
  free(allocate(1));
  syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), SIGSEGV, &info);
}

static char *top_of_stack;
static size_t frame_size;
static void measure_frame(int signal) { frame_size = top_of_stack - opaque(&signal); }

// The stack has room for the kernel's frame, and 2 KiB more.
CASE(small_signal_stack) {
  char *pages = map_bytes(MIB);
  top_of_stack = pages + MIB;
  CHECK(!sigaltstack(&(stack_t){.ss_sp = pages, .ss_size = MIB}, NULL));
  struct sigaction action = {.sa_handler = measure_frame, .sa_flags = SA_ONSTACK};
  CHECK(!sigaction(SIGUSR1, &action, NULL) && !raise(SIGUSR1) && !sigaction(SIGSEGV, &action, NULL));
  CHECK(!mprotect(pages, MIB / 2, PROT_NONE));
  // It claims more than there is, as the kernel has a least size.
  size_t size = MIB / 2 + frame_size + 2 * KIB;
  CHECK(!sigaltstack(&(stack_t){.ss_sp = pages, .ss_size = size}, NULL));
  stale = freed(allocate(24));
  touch_stale();
}

static void touch_stale_with(union sigval value) {
  CHECK(value.sival_int == 7);
  touch_stale();
}

static void *touch_stale_in_thread(void *unused) { return touch_stale(), unused; }

// WAY: in which SIGSEGV would be blocked, ignored or handled when the bug comes.
CASE(hidden_by) {
  const char *way = next_word();
  stale = freed(allocate(24));
  struct sigaction action = {.sa_handler = touch_stale_on}, old;
  sigset_t others;
  CHECK(!sigfillset(&action.sa_mask) && !sigfillset(&others) && !sigdelset(&others, SIGHUP));
  CHECK(!sigaction(SIGHUP, &action, NULL) && !sigaction(SIGHUP, NULL, &old));
  CHECK(sigismember(&old.sa_mask, SIGSEGV));
  change_mask(SIG_BLOCK, SIGHUP);
  raise(SIGHUP);
  if (same(way, "sa_mask")) change_mask(SIG_UNBLOCK, SIGHUP);
  else if (same(way, "sigsuspend")) sigsuspend(&others);
  else if (same(way, "ppoll")) ppoll(NULL, 0, NULL, &others);
  else if (same(way, "pselect")) pselect(0, NULL, NULL, NULL, NULL, &others);
  else if (same(way, "epoll_pwait")) epoll_pwait(epoll_create(1), &(struct epoll_event){0}, 1, -1, &others);
  else if (same(way, "sigset")) sigset(SIGSEGV, count_signal);
  else if (same(way, "SIG_HOLD")) sigset(SIGSEGV, SIG_HOLD);
  else if (same(way, "sighold")) sighold(SIGSEGV);
  else if (same(way, "sigblock")) sigblock(~0);
  else if (same(way, "sigignore")) CHECK(!sigignore(SIGSEGV) && !raise(SIGSEGV));
  else if (same(way, "SIG_IGN")) {
    CHECK(signal(SIGSEGV, SIG_IGN) == SIG_DFL && signal(SIGSEGV, SIG_IGN) == SIG_IGN);
    raise(SIGSEGV);
  } else if (same(way, "attribute")) {
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(!pthread_attr_init(&attributes) && !pthread_attr_setsigmask_np(&attributes, &others));
    CHECK(!pthread_create(&thread, &attributes, touch_stale_in_thread, NULL));
    join(thread);
  } else {
    CHECK(same(way, "timer"));
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value.sival_int = 7};
    event.sigev_notify_function = touch_stale_with;
    timer_t timer;
    CHECK(!timer_create(CLOCK_MONOTONIC, &event, &timer));
    CHECK(!timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL));
    for (;;) pause();
  }
  touch_stale();
}

CASE(inherited_mask) {
  uint64_t faults = 1 << (SIGSEGV - 1);
  CHECK(!syscall(SYS_rt_sigprocmask, SIG_BLOCK, &faults, NULL, 8));
  execl("/proc/self/exe", "delivery", "hidden_by", "sighold", NULL);
}

static void *wait_for_ever(void *mask) {
  for (;;) ppoll(NULL, 0, NULL, mask);
  return NULL;
}

CASE(a_masked_wait_can_be_cancelled) {
  sigset_t all;
  sigfillset(&all);
  pthread_t thread = start_thread(wait_for_ever, &all);
  CHECK(!pthread_cancel(thread) && join(thread) == PTHREAD_CANCELED);
}

CASE(no_children) {
  signal(SIGCHLD, count_signal);
  free_twice();
  CHECK(signals_seen == 0 && waitpid(-1, NULL, __WALL | WNOHANG) < 0);
}

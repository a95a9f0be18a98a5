// Filters that a program installs once it runs.
#include <signal.h>

#include "case.h"
#include "filter.h"

static const int ALLOCATOR_CALLS[] = {SYS_mmap,   SYS_munmap, SYS_madvise,
                                      SYS_mremap, SYS_write,  SYS_exit_group};

// What libc needs for pthread_create, fork and waitpid, and the watchdog for its alarm.
static const int THREAD_AND_FORK_CALLS[] = {
    SYS_clone, SYS_clone3,       SYS_set_robust_list, SYS_rseq,      SYS_rt_sigprocmask,
    SYS_exit,  SYS_rt_sigaction, SYS_wait4,           SYS_setitimer, SYS_futex,
    SYS_mprotect,
#ifdef SYS_alarm
    SYS_alarm,
#endif
};

static void name_the_call(int signal, siginfo_t *cause, void *context) {
  (void)signal, (void)context;
  SAY(2, "system call %d is not allowed\n", cause->si_syscall);
  _exit(1);
}

static void allow_only_allocator_calls_and(const int *others, size_t count) {
  struct sigaction action = {.sa_sigaction = name_the_call, .sa_flags = SA_SIGINFO};
  CHECK(!sigaction(SIGSYS, &action, NULL));
  struct sock_filter steps[64] = {LOAD(nr)};
  size_t used = 1;
  for (size_t index = 0; index < count + COUNT(ALLOCATOR_CALLS); index++) {
    int call = index < count ? others[index] : ALLOCATOR_CALLS[index - count];
    steps[used++] = SKIP_UNLESS(BPF_JEQ, call, 1);
    steps[used++] = ANSWER(SECCOMP_RET_ALLOW);
  }
  steps[used++] = ANSWER(SECCOMP_RET_TRAP);
  install_filter(steps, used);
}

// Grows, moves, shrinks and trims the heap.
CASE(work) {
  churn(1, 10000, 64 * KIB);
  churn(2, 1500, 4 * MIB);
  char *block = allocate_filled(34 * MIB, 'w');
  CHECK((block = realloc(block, 90 * MIB)) && (block = realloc(block, 33 * MIB)));
  check_and_free(block, 33 * MIB, 'w');
  malloc_trim(0);
  churn(3, 1500, 4 * MIB);
}

CASE(only_memory_calls_are_made) {
  allow_only_allocator_calls_and(NULL, 0);
  work();
  // Draws megabytes of randomness, to pass any point of reseeding.
  for (size_t count = 0; count < 5000000; count++) free(allocate(count % 200));
  CHECK(mallinfo2().arena > 0);
}

CASE(asking_whether_a_page_is_readable_kills) {
  struct sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 22 /* MADV_POPULATE_READ */, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog filter = {COUNT(code), code};
  CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) && !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
  churn(1, 1000, 64 * KIB);
}

static void work_in_threads(void) { run_threads(8, churn_briefly); }

CASE(threads_and_children_make_only_memory_calls) {
  allow_only_allocator_calls_and(THREAD_AND_FORK_CALLS, COUNT(THREAD_AND_FORK_CALLS));
  work_in_threads();
  CHECK(status_of_child(work) == 0 && status_of_child(work_in_threads) == 0);
}

// WHAT
CASE(refused_later) {
  churn(4, 3000, 4 * MIB);
  allocate_every_size();
  refuse(next_word());
  work();
}

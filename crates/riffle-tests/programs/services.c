// Workers that allocate from many places for each request, and free it all at its end.
#include "case.h"

#define SITE(name) \
  static __attribute__((noipa)) char *name(size_t size) { return opaque(malloc(size)); }
#define EIGHT(each, x) each(x##0) each(x##1) each(x##2) each(x##3) each(x##4) each(x##5) each(x##6) each(x##7)
#define LISTED(name) name,
EIGHT(SITE, a) EIGHT(SITE, b) EIGHT(SITE, c) EIGHT(SITE, d)
static char *(*const SITES[])(size_t) = {
    EIGHT(LISTED, a) EIGHT(LISTED, b) EIGHT(LISTED, c) EIGHT(LISTED, d)};

static size_t least_size, requests;
static pthread_barrier_t all_done;

// Sizes are spread evenly over the doublings from `least_size` to 4 KiB, or to 64 KiB above that.
static void *serve(void *seed) {
  uint64_t state = (uintptr_t)seed + 1;
  size_t doublings = least_size < 4 * KIB ? 8 : 4;
  for (size_t request = 0; request < requests; request++) {
    char *fields[16];
    for (size_t field = 0; field < COUNT(fields); field++) {
      size_t base = least_size << random_below(&state, doublings);
      size_t size = base + random_below(&state, base);
      CHECK((fields[field] = SITES[random_below(&state, COUNT(SITES))](size)));
      memset(fields[field], 'r', size);
    }
    for (size_t field = 0; field < COUNT(fields); field++) free(fields[field]);
  }
  pthread_barrier_wait(&all_done);
  return NULL;
}

// WORKERS LEAST_SIZE REQUESTS: prints the MiB that they add at the peak, and after their exit and a trim.
CASE(workers) {
  size_t workers = next_number(), before = resident();
  least_size = next_number();
  requests = next_number();
  pthread_t threads[workers];
  CHECK(!pthread_barrier_init(&all_done, NULL, workers));
  for (size_t index = 0; index < workers; index++) threads[index] = start_thread(serve, (void *)index);
  for (size_t index = 0; index < workers; index++) join(threads[index]);
  SAY(1, "%zu\n", (status_bytes("VmHWM:") - before) / MIB);
  malloc_trim(0);
  SAY(1, "%ld\n", ((long)resident() - (long)before) / (long)MIB);
}

// Prints the page faults of a worker that is under way.
CASE(steady_worker) {
  least_size = next_number();
  requests = next_number();
  CHECK(!pthread_barrier_init(&all_done, NULL, 1));
  serve((void *)1);
  size_t before = faults();
  serve((void *)2);
  SAY(1, "%zu\n", faults() - before);
}

// As `workers`, but each starts only when the last has gone idle, so none finds a lock taken.
static void *serve_and_sleep(void *seed) {
  serve(seed);
  while (pause()) continue;
  return NULL;
}

CASE(workers_in_turn) {
  size_t workers = next_number(), before = resident();
  least_size = next_number();
  requests = next_number();
  CHECK(!pthread_barrier_init(&all_done, NULL, 2));
  for (size_t index = 0; index < workers; index++) {
    start_thread(serve_and_sleep, (void *)index);
    pthread_barrier_wait(&all_done);
  }
  SAY(1, "%zu\n", (status_bytes("VmHWM:") - before) / MIB);
}

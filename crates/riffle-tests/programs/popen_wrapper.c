// A preload that counts calls of popen, and is a cancellation point.
#include <stdatomic.h>

#include "opening.h"

atomic_int popen_calls;

FILE *popen(const char *command, const char *mode) {
  FILE *(*next)(const char *, const char *) = find(RTLD_NEXT, "popen");
  popen_calls++;
  pthread_testcancel();
  return next(command, mode);
}

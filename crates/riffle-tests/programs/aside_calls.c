// Linked with aside_next.c.
#include <dlfcn.h>
#include <signal.h>

#include "case.h"

extern int watching, fork_registrations;
extern const char *called;
extern void *called_from, *called_with;

static bool is_in(void *address, const char *file) {
  Dl_info owner;
  return dladdr(address, &owner) && strstr(owner.dli_fname, file);
}

// Prints where Riffle's export of each NAME or NAME@VERSION leads, and whether it looks like our own call there.
CASE(follow) {
  static char room[256];
  while (*unread_arguments) {
    char *version = (char *)next_word(), *name = strsep(&version, "@");
    void *(*function)(void *, size_t, size_t, size_t, size_t, size_t) =
        version ? dlvsym(RTLD_DEFAULT, name, version) : NULL;
    if (!is_in(function, "libriffle")) function = dlsym(RTLD_DEFAULT, name);
    CHECK(is_in(function, "libriffle"));
    watching = 1, called = "nothing";
    // Lengths like these take a checked copy its longer way.
    function(room, MIB, MIB, MIB, MIB, MIB);
    watching = 0;
    bool is_direct = called_with == room && is_in(called_from, "aside_calls");
    printf("%s %s %s\n", name, called, is_direct ? "direct" : "indirect");
  }
}

CASE(print_what_was_changed) {
  char *(*volatile bound)(const char *) = strdup;
  printf("%d\n", fork_registrations > 0);
  printf("%d\n", !is_in(bound, "aside_next"));
  printf("%d\n", !is_in(dlsym(RTLD_DEFAULT, "strdup"), "aside_next"));
  printf("%d\n", is_in(dlsym(dlopen("libc.so.6", RTLD_NOW), "malloc"), "libriffle"));
  pthread_key_t key;
  CHECK(pthread_key_create(&key, NULL) == 0);
  printf("%d\n", key != 0);
  int status = open("/proc/self/status", O_RDONLY);
  static char text[8192];
  CHECK(read(status, text, sizeof text - 1) > 0);
  printf("%d\n", (int)(strtoull(strstr(text, "SigCgt:") + 7, NULL, 16) >> (SIGSEGV - 1) & 1));
}

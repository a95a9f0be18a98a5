// Calls of names that both the C library and a library of namesake_library.c define.
#include <dlfcn.h>

#include "case.h"

__attribute__((weak)) long post(void), ping(void), relay(void);
__attribute__((weak)) void *reallocf(void *, size_t);
__attribute__((weak)) size_t malloc_size(void *);

static long call(const char *name) { return ((long (*)())dlsym(RTLD_DEFAULT, name))("*"); }

#ifdef SHIM
const char *gnu_get_libc_version(void) { return "2.36"; }
#endif

CASE(copies) {
  char text[8];
  SAY(1, "%s", (char *)memcpy(text, "copied", 7));
}

CASE(linked) { SAY(1, "%ld %ld", post(), ping()); }

CASE(without_a_version) { SAY(1, "%ld %ld %ld", relay(), call("send"), ping()); }

CASE(opened) {
  void *library = dlopen(next_word(), RTLD_NOW);
  CHECK(library);
  SAY(1, "%ld", ((long (*)(void))dlsym(library, "post"))());
}

CASE(unversioned) { SAY(1, "%ld %ld %ld", ping(), call("send"), call("strlcpy")); }

extern char weak_strlcpy __asm__("strlcpy") __attribute__((weak));

CASE(recent_functions) {
  SAY(1, "%d %d %d", !!&weak_strlcpy, !!dlsym(RTLD_DEFAULT, "strlcat"),
      !!dlsym(RTLD_DEFAULT, "memset_explicit"));
}

CASE(blocks_of_an_allocator) {
  char **early = dlsym(RTLD_DEFAULT, "copies");
  char *(*found)(const char *) = dlsym(RTLD_DEFAULT, "strdup");
  char *blocks[] = {early[0],         early[1],        strdup("a"),
                    found("a"),       strndup("ab", 1), realpath("/", NULL),
                    getcwd(NULL, 0),  reallocf(strdup("a"), 100)};
  CHECK(malloc_size(blocks[7]) >= 100 && same(blocks[7], "a") && same(blocks[4], "a"));
  for (size_t index = 0; index < COUNT(blocks); index++) free(blocks[index]);
}

CASE(own_strdup) {
  CHECK(same(strdup("a"), "a"));
  SAY(1, "%d", *(int *)dlsym(RTLD_DEFAULT, "own_copies"));
}

CASE(posted) { SAY(1, "%ld", post()); }

CASE(written) { CHECK(write(1, "traced", 6) == 6); }

CASE(directory) {
  char path[4096];
  SAY(1, "%s", getcwd(path, sizeof path));
}

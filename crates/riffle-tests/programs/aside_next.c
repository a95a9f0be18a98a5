// Comes after Riffle, and defines each of NAMES. While `watching` is set, a call is only noted.
#include <dlfcn.h>
#include <stddef.h>

typedef size_t word;
typedef word function(word, word, word, word, word, word);

int watching, fork_registrations;
const char *called;
void *called_from;
word called_with;

// With this import Riffle takes us for a wrapper, and not for namesakes that it must give way to.
void *(*volatile versioned_look_up)(void *, const char *, const char *) = dlvsym;

#define X(name)                                                               \
  function next_##name __asm__(#name);                                        \
  word next_##name(word a, word b, word c, word d, word e, word f) {          \
    if (!watching) {                                                          \
      fork_registrations += __builtin_strcmp(#name, "__register_atfork") == 0; \
      return ((function *)dlsym(RTLD_NEXT, #name))(a, b, c, d, e, f);         \
    }                                                                         \
    called = #name, called_from = __builtin_return_address(0), called_with = a; \
    return a;                                                                 \
  }

NAMES
X(strdup)

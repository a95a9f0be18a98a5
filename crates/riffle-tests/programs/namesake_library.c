// Libraries that define or call names of the C library. A macro chooses which.
#define _GNU_SOURCE 1
#include <stddef.h>

#if defined MAIL
long send(const char *text) { return *text; }
long strlcpy(void) { return 7; }
long post(void) { return send("*") + strlcpy() - 7; }

#elif defined NET
#include <sys/socket.h>
long ping(void) {
  int ends[2];
  return socketpair(AF_UNIX, SOCK_STREAM, 0, ends) ? -1 : send(ends[0], "abc", 3, 0);
}

#elif defined UNVERSIONED_CALLER
long send(const char *text);
long (*volatile sender)(const char *) = send;
long relay(void) { return send("*") + sender("*"); }

#elif defined UNVERSIONED
long send(void) { return 99; }
long strlcpy(void) { return 98; }

#elif defined CHAT
long sendmsg(const char *to, const char *text) { return *to + *text; }

#elif defined CHAT_CALLER
long sendmsg(const char *to, const char *text);
long post(void) { return sendmsg("!", (char[64]){"\tand a text that is no header of a message at all"}); }

#elif defined TRACER
#include <dlfcn.h>
long write(int file, const void *from, size_t size) {
  void *found = dlvsym(RTLD_DEFAULT, "write", "GLIBC_2.2.5");
  if (!found) found = dlvsym(RTLD_DEFAULT, "write", "GLIBC_2.17");
  return ((__typeof__(&write))found)(file, from, size);
}

#elif defined JAIL
void *__libc_malloc(size_t size), __libc_free(void *block);
void *malloc(size_t size) { return __libc_malloc(size); }
void free(void *block) { __libc_free(block); }
char *getcwd(char *to, size_t size) { return size < 6 ? NULL : __builtin_strcpy(to, "/jail"); }

#elif defined SHIM
const char *gnu_get_libc_version(void) { return "2.36"; }

#elif defined COPIER
#include <string.h>
char *(*volatile copier)(const char *) = strdup;
char *copies[2];
__attribute__((constructor)) static void copy_early(void) {
  copies[0] = strdup("early");
  copies[1] = copier("early");
}

#else
// An allocator, or with OWN_STRDUP only a strdup.
static char pool[1 << 20] __attribute__((aligned(16)));
static void *take(size_t size) {
  static size_t used;
  return pool + (used += (size + 31) & ~15ul) - ((size + 15) & ~15ul);
}
static char *copy(const char *text, size_t limit) {
  char *to = take(256);
  for (size_t at = 0; at < limit && text[at]; at++) to[at] = text[at];
  return to;
}
int own_copies;
char *strdup(const char *text) { return own_copies++, copy(text, 255); }
#ifndef OWN_STRDUP
void *malloc(size_t size) { return take(size); }
void free(void *block) { (void)block; }
char *strndup(const char *text, size_t limit) { return copy(text, limit); }
char *realpath(const char *path, char *to) { return to ? NULL : copy(path, 255); }
char *getcwd(char *to, size_t size) { return to || size ? NULL : copy("/", 1); }
void *reallocf(void *block, size_t size) { return copy(block, size); }
size_t malloc_size(void *block) { return block ? 256 : 0; }
#endif
#endif

// `holders CASE [NUMBER...]` fills its heap, prints its live bytes, and waits for the end of its input.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
static size_t size, total;

static void *wrapper(size_t length) {
  void *block = malloc(length);
  if (!block) abort();
  return block;
}

static void keeper(void) { wrapper(size); }  // line 22
static void half_keeper(void) { wrapper(size); }
static void churner(void) { free(wrapper(size)); }

static void grower(void) {
  char *block = NULL;
  for (size_t length = size; length <= total; length += size) block = realloc(block, length);
}

static void shrinker(void) {
  if (!realloc(wrapper(size), size / 8 * 5)) abort();
}

static void *keep_an_eighth(void *unused) {
  for (size_t done = 0; done < total / 8; done += size) keeper();
  return unused;
}

static void *churn_for_ever(void *unused) {
  for (size_t step = 0;; step++) free(realloc(wrapper(16 << step % 15), 16 << step % 13));
  return unused;
}

static void in_threads(void *(*work)(void *), int count, int joins) {
  pthread_t threads[count];
  for (int index = 0; index < count; index++) pthread_create(threads + index, NULL, work, NULL);
  for (int index = 0; index < count && joins; index++) pthread_join(threads[index], NULL);
}

static void *finish(void *unused) {
  size_t (*stat)(const char *) = dlsym(RTLD_DEFAULT, "riffle_stat");
  char line[32];
  if (write(1, line, sprintf(line, "%zu\n", stat ? stat("live_bytes") : 0)) < 0) abort();
  while (read(0, line, 1) > 0) {}
  exit(0);
  return unused;
}

// Finds the sealed page by the text that starts it, and has `change` write to it.
static void tamper(void (*change)(uintptr_t *words)) {
  FILE *maps = fopen("/proc/self/maps", "r");
  char line[512], access[5];
  for (uintptr_t start, end; fgets(line, sizeof line, maps);) {
    if (sscanf(line, "%lx-%lx %4s", &start, &end, access) != 3 || strcmp(access, "r--p")) continue;
    uintptr_t *page = (uintptr_t *)(end - 4096);
    if (strchr(line, '[') || memcmp(page, "\x89Riffle\n", 8)) continue;
    mprotect(page, 4096, PROT_READ | PROT_WRITE);
    change(page);
    mprotect(page, 4096, PROT_READ);
    return;
  }
  abort();
}

static void change_version(uintptr_t *words) { strcpy((char *)(words + 2), "9.9\033[2J"); }
static void hide(uintptr_t *words) { words[0] = 0; }

// Leads each address after the head to memory that points into itself, or anywhere.
static void scramble(uintptr_t *words) {
  enum { HEAD = 96, BEACON = 165, COUNT = 8192 };
  uintptr_t *maze = calloc(COUNT, sizeof *maze);
  srand(size);
  for (int index = 0; index < COUNT; index++)
    maze[index] = size % 2 ? (uintptr_t)maze : (uintptr_t)rand() << rand() % 40 ^ -(rand() % 2);
  for (int index = HEAD; index < BEACON; index++)
    if (words[index] > 1 << 24 && rand() % 4) words[index] = (uintptr_t)maze;
}

int main(int count, char **words) {
#define IS(name) (!strcmp(words[1], name))
  size = count > 2 ? strtoul(words[2], NULL, 0) : 0;
  total = (count > 3 ? strtoul(words[3], NULL, 0) : 0) * MIB;
  for (size_t done = 0; done < total; done += size) {
    if (IS("keep") || IS("busy") || IS("mixed")) keeper();
    if (IS("mixed") && done / size % 2) half_keeper();
    if (IS("mixed") || IS("churn")) churner();
    if (IS("shrink")) shrinker();
  }
  if (IS("grow")) grower();
  if (IS("threads")) in_threads(keep_an_eighth, 8, 1);
  if (IS("busy") || IS("forks")) in_threads(churn_for_ever, 2, 0);
  for (int forks = 0, status; IS("forks") && forks < 100; forks++) {
    if (!fork()) {
      alarm(60);
      churner();
      _exit(0);
    }
    if (wait(&status) < 0 || status) abort();
  }
  if (IS("version")) tamper(change_version);
  if (IS("hidden")) tamper(hide);
  if (IS("scrambled")) tamper(scramble);
  if (IS("headless")) {
    in_threads(finish, 1, 0);
    pthread_exit(NULL);
  }
  finish(NULL);
}

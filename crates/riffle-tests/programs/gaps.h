// A heap in which three blocks of four have been freed, and the blocks that land in its gaps.
#pragma once
#include "support.h"

static char **survivors;
static size_t survivor_count;

static inline int by_address(const void *left, const void *right) {
  uintptr_t first = *(const uintptr_t *)left, second = *(const uintptr_t *)right;
  return (first > second) - (first < second);
}

static inline void make_gaps(size_t size, size_t total) {
  size_t count = total / size;
  survivors = (char **)map_bytes(count * sizeof *survivors);
  for (size_t index = 0; index < count; index++) survivors[index] = allocate_filled(size, 's');
  qsort(survivors, count, sizeof *survivors, by_address);
  for (size_t index = 0; index < count; index++) {
    if (index % 4 == 0) survivors[survivor_count++] = survivors[index];
    else free(survivors[index]);
  }
}

// Whether it lies between two survivors that are too close for a slab to fit there.
static inline bool is_in_a_gap(const char *block) {
  size_t low = 0, high = survivor_count - 1;
  while (high - low > 1) {
    size_t middle = (low + high) / 2;
    if (survivors[middle] < block) low = middle;
    else high = middle;
  }
  return survivors[low] < block && block < survivors[high] &&
         (size_t)(survivors[high] - survivors[low]) < 16 * KIB;
}

static inline char *allocate_in_a_gap(size_t size) {
  for (int tries = 0; tries < 1000; tries++) {
    char *block = allocate(size);
    if (is_in_a_gap(block)) return block;
  }
  CHECK(!"a block in a gap");
  return NULL;
}

// GAPS_AMONG=SIZE runs any case on such a heap.
__attribute__((constructor)) static void make_gaps_if_asked(void) {
  const char *size = getenv("GAPS_AMONG");
  if (size) make_gaps(strtoull(size, NULL, 10), 12 * MIB);
}

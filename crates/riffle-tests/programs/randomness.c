// Prints samples of what a program can see of placement and reuse, one number to a line.
#include "case.h"

static void print(intptr_t number) { printf("%ld\n", (long)number); }

// SIZE SAMPLES: the distance from each new block to the next.
CASE(distances) {
  size_t size = next_number(), samples = next_number();
  for (char *previous = allocate(size), *block; samples--; previous = block)
    print((intptr_t)(block = allocate(size)) - (intptr_t)previous);
}

// ALIGNMENT SIZE SAMPLES
CASE(aligned_distances) {
  size_t alignment = next_number(), size = next_number(), samples = next_number();
  for (char *previous = NULL, *block; samples--; previous = block)
    print((intptr_t)(block = opaque(memalign(alignment, size))) - (intptr_t)previous);
}

// SIZE SAMPLES: as `distances`, where each block is freed after the next.
CASE(distances_amid_frees) {
  size_t size = next_number(), samples = next_number();
  for (char *previous = NULL, *block; samples--; previous = block) {
    print((intptr_t)(block = allocate(size)) - (intptr_t)previous);
    free(previous);
  }
}

// SIZE SAMPLES PATIENCE WINDOW: how many mallocs pass between a free and a block that overlaps
// the freed one, if that comes in time. The hunter holds its last WINDOW blocks.
CASE(waits_for_reuse) {
  size_t size = next_number(), samples = next_number(), patience = next_number(),
         window = next_number();
  char *victims[100], **caught = map_bytes(window * sizeof *caught);
  for (size_t index = 0; index < COUNT(victims); index++) victims[index] = allocate(size);
  for (size_t sample = 0; sample < samples; sample++) {
    char **victim = &victims[sample % COUNT(victims)], *dangling = freed(*victim);
    for (size_t wait = 0; wait < patience; wait++) {
      free(caught[wait % window]);
      char *block = caught[wait % window] = allocate(size);
      if ((size_t)labs(block - dangling) >= size) continue;
      print((intptr_t)wait);
      break;
    }
    *victim = allocate(size);
    for (size_t index = 0; index < window; index++) {
      free(caught[index]);
      caught[index] = NULL;
    }
  }
}

static size_t child_size;

static void print_next_addresses(void) {
  for (int count = 0; count < 64; count++) SAY(1, "%ld\n", (long)allocate(child_size));
}

// SIZE CHILDREN: 64 addresses from each child of a parent whose cache is already filled.
CASE(addresses_in_children) {
  child_size = next_number();
  for (int count = 0; count < 5; count++) allocate(child_size);
  for (size_t children = next_number(); children > 0; children--)
    CHECK(status_of_child(print_next_addresses) == 0);
}

static void print_huge_address(void) { SAY(1, "%ld\n", (long)allocate(MIB)); }

CASE(huge_addresses_in_children) {
  free(allocate_filled(MIB, 'p'));
  for (int children = 0; children < 8; children++) CHECK(status_of_child(print_huge_address) == 0);
}

// Offsets within 4 KiB, which the kernel's own randomization leaves alone.
CASE(layout) {
  uint64_t state = 1;
  for (int count = 0; count < 500; count++) {
    char *block = allocate(random_size(&state, 8 * MIB));
    print((intptr_t)block % 4096);
    if (count % 3 == 0) free(block);
  }
}

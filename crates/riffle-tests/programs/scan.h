// What the programs that test the option `scan` share. They keep addresses inverted, and handle true
// ones only in calls whose frames are then erased, so that a scan finds just what a case has planted.
#pragma once
#include <riffle.h>

#include "case.h"

#define OWN_FRAME __attribute__((noinline, unused)) static

typedef uintptr_t hidden;

static inline hidden hide(void *pointer) { return opaque_size(~(uintptr_t)pointer); }
static inline char *reveal(hidden address) { return (char *)~opaque_size(address); }

// Whether `size` bytes at `block` include `address`.
static inline bool covers(hidden block, size_t size, hidden address) {
  return block - address < size;
}

OWN_FRAME void erase_dead_frames(void) {
  volatile uintptr_t frames[4 * KIB];
  // No call: binding its symbol would save the registers further down.
  for (size_t index = 0; index < COUNT(frames); index++) frames[index] = 0;
}

// One call site, and so one partition. Zero if there is no memory.
OWN_FRAME hidden try_make(size_t size) {
  char *block = opaque(malloc(size));
  return block ? hide(block) : 0;
}

static inline hidden make(size_t size) {
  hidden block = try_make(size);
  CHECK(block);
  return block;
}

OWN_FRAME void discard(hidden block) { free(reveal(block)); }
OWN_FRAME void plant(volatile void *place, hidden address) {
  *(char *volatile *)place = reveal(address);
}

// Allocates and frees about `bytes` in blocks of `size`. Stops with true at one that has `address`.
OWN_FRAME bool spray_finds(hidden address, size_t size, size_t bytes) {
  bool is_found = false;
  hidden batch[64];
  size_t count = size < MIB ? COUNT(batch) : 4;
  for (size_t round = 0; round <= bytes / size / count && !is_found; round++) {
    for (size_t index = 0; index < count; index++)
      is_found |= covers(batch[index] = make(size), size, address);
    for (size_t index = 0; index < count; index++) discard(batch[index]);
  }
  return is_found;
}

static inline void spray(size_t size, size_t bytes) { spray_finds(hide(NULL), size, bytes); }

// Frees blocks until that many more scans have ended.
static inline void await_scans(size_t count) {
  size_t enough = riffle_stat("scans") + count;
  for (size_t round = 0; riffle_stat("scans") < enough; round++) {
    CHECK(round < 200 * count);
    spray(3000, 2 * MIB);
  }
}

// Data that every scan must read, half in small blocks and half in large ones.
static inline void hold_live_data(size_t bytes) {
  for (size_t count = 0; count < bytes / 2 / 2000; count++) allocate_filled(2000, 'l');
  for (size_t count = 0; count < bytes / 2 / 100000; count++) allocate_filled(100000, 'l');
}

// Undoes what `main` did, which closes some of /proc to the process.
static inline void be_dumpable(void) { CHECK(!prctl(PR_SET_DUMPABLE, 1)); }

static inline void *sleep_for_good(void *unused) {
  for (;;) pause();
  return unused;
}

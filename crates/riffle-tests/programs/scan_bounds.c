// How much memory waits for scans, and what happens when there is no more.
#include "scan.h"

// LIVE SIZE
CASE(share) {
  be_dumpable();
  size_t live = next_number(), size = next_number(), freed_bytes = 240 * MIB;
  hold_live_data(live);
  await_scans(2);
  size_t scans = riffle_stat("scans"), before = riffle_stat("resident_bytes");
  size_t held = 0, most_held = 0;
  for (size_t round = 0; round < freed_bytes / (64 * size); round++) {
    spray(size, 0);
    if (round % (MIB / 64 / size + 1) == 0) held = riffle_stat("resident_bytes");
    if (held > most_held) most_held = held;
  }
  scans = riffle_stat("scans") - scans;
  // A scan reads a little more than the data, and blocks are a little longer than was asked.
  size_t least = live ? live / 4 : 2 * MIB, most = live ? live / 3 : 8 * MIB;
  CHECK_AT_MOST(freed_bytes / most - 1, scans);
  CHECK_AT_MOST(scans, freed_bytes * 3 / 2 / least + 1);
  // More begins to wait between the steps of a scan, and the quarantine comes on top.
  CHECK_AT_MOST(most_held, before + most * 3 / 2 + 500 * size + 4 * MIB);
}

static char **make_room_for_pointers(void) { return map_bytes(8 * MIB); }

// trim|growth
CASE(pages_of_pinned_blocks_go_back) {
  be_dumpable();
  enum { SIZE = 1000, BLOCKS = 64 * MIB / SIZE };
  char **pointers = make_room_for_pointers();
  for (size_t index = 0; index < BLOCKS; index++) pointers[index] = allocate_filled(SIZE, 'p');
  for (size_t index = 0; index < BLOCKS; index++) free(pointers[index]);
  await_scans(3);
  CHECK_AT_MOST(BLOCKS * SIZE / 10 * 9, riffle_stat("pinned_bytes"));
  size_t before = resident();
  if (same(next_word(), "trim")) {
    malloc_trim(0);
    CHECK_AT_MOST(resident(), before - 48 * MIB);
  } else {
    for (size_t index = 0; index < BLOCKS; index++) allocate_filled(SIZE, 'n');
    // The new blocks take over 64 MiB.
    CHECK_AT_MOST(resident(), before + 48 * MIB);
  }
  CHECK(!spray_finds(hide(pointers[BLOCKS / 2]), SIZE, 40 * MIB));
}

// Allocates until memory runs out, and says how many blocks that took.
static size_t fill(hidden *blocks, size_t size) {
  size_t count = 0;
  while ((blocks[count] = try_make(size))) count++;
  CHECK(errno == ENOMEM);
  return count;
}

// SIZE: too little is freed for a scan to fall due.
CASE(a_scan_comes_before_null) {
  be_dumpable();
  size_t size = next_number(), few = MIB / size;
  hidden *blocks = map_bytes(8 * MIB);
  size_t count = fill(blocks, size), scans = riffle_stat("scans");
  for (size_t index = 0; index < few; index++) discard(blocks[count / 2 + index]);
  erase_dead_frames();
  CHECK_AT_MOST(few / 2, fill(blocks, size));
  CHECK(riffle_stat("scans") > scans);
}

// SIZE
CASE(one_pinned_block) {
  static void *volatile dangling;
  be_dumpable();
  size_t size = next_number();
  hidden *blocks = map_bytes(8 * MIB);
  size_t count = fill(blocks, size);
  hidden watched = blocks[count / 2] - size / 2;
  plant(&dangling, watched);
  bool is_reused = false;
  for (size_t round = 0; round < 3; round++) {
    for (size_t index = 0; index < count; index++) discard(blocks[index]);
    count = fill(blocks, size);
    for (size_t index = 0; index < count; index++) is_reused |= covers(blocks[index], size, watched);
  }
  SAY(1, "%s\n", is_reused ? "reused" : "kept");
}

// SIZE
CASE(all_pointers_are_kept) {
  be_dumpable();
  size_t size = next_number(), first_count = 0;
  hidden *blocks = map_bytes(8 * MIB);
  char **pointers = make_room_for_pointers();
  for (size_t round = 0; round < 3; round++) {
    size_t count = fill(blocks, size);
    if (round == 0) CHECK((first_count = count) > 0);
    // Less than a sixteenth may stay pinned.
    CHECK_AT_MOST(first_count - first_count / 12, count);
    for (size_t index = 0; index < count; index++) free(*pointers++ = reveal(blocks[index]));
  }
}

// The C functions and glibc's edge cases. Every case also passes under glibc.
#include "case.h"

CASE(blocks_are_aligned_and_apart) {
  static char *blocks[3000];
  for (size_t size = 0; size < COUNT(blocks); size++) {
    blocks[size] = allocate_filled(size, (char)size);
    CHECK(is_aligned(blocks[size], 16));
  }
  for (size_t size = 0; size < COUNT(blocks); size++)
    check_and_free(blocks[size], size, (char)size);
}

CASE(zero_sizes_give_distinct_blocks) {
  void *blocks[] = {malloc(0),
                    malloc(0),
                    calloc(0, 8),
                    calloc(8, 0),
                    realloc(NULL, 0),
                    memalign(64, 0),
                    aligned_alloc(64, 0),
                    valloc(0),
                    pvalloc(0),
                    NULL,
                    reallocarray(NULL, 0, 8)};
  CHECK(!posix_memalign(&blocks[9], 64, 0));
  for (size_t index = 0; index < COUNT(blocks); index++) {
    CHECK(blocks[index]);
    for (size_t other = 0; other < index; other++) CHECK(blocks[index] != blocks[other]);
  }
  for (size_t index = 0; index < COUNT(blocks); index++) free(blocks[index]);
}

CASE(null_is_accepted) {
  free(opaque(NULL));
  CHECK(malloc_usable_size(opaque(NULL)) == 0);
  FOR_EACH_SIZE (size) {
    char *block = realloc(opaque(NULL), size);
    CHECK(block && malloc_usable_size(block) >= size);
    free(block);
  }
}

CASE(realloc_to_zero_returns_null) {
  FOR_EACH_SIZE (size) {
    CHECK(!realloc(allocate(size), 0));
    CHECK(!reallocarray(allocate(size), 0, 8));
  }
}

static const size_t IMPOSSIBLE[] = {SIZE_MAX,           SIZE_MAX - 7,   SIZE_MAX - 4096,
                                    SIZE_MAX - 3 * MIB, PTRDIFF_MAX,    (size_t)1 << 63,
                                    (size_t)1 << 62,    (size_t)1 << 58};

CASE(impossible_sizes_give_enomem) {
  for (size_t index = 0; index < COUNT(IMPOSSIBLE); index++) {
    size_t size = opaque_size(IMPOSSIBLE[index]);
    CHECK_FAILS(malloc(size), ENOMEM);
    CHECK_FAILS(calloc(1, size), ENOMEM);
    CHECK_FAILS(memalign(64, size), ENOMEM);
    CHECK_FAILS(aligned_alloc(4 * MIB, size), ENOMEM);
    CHECK_FAILS(valloc(size), ENOMEM);
    CHECK_FAILS(pvalloc(size), ENOMEM);
    void *untouched = &size;
    CHECK(posix_memalign(&untouched, 64, size) == ENOMEM && untouched == &size);
  }
  allocate_every_size();
}

CASE(failed_realloc_keeps_the_block) {
  FOR_EACH_SIZE (size) {
    char *block = allocate_filled(size, 'k');
    for (size_t index = 0; index < COUNT(IMPOSSIBLE); index++)
      CHECK_FAILS(realloc(opaque(block), opaque_size(IMPOSSIBLE[index])), ENOMEM);
    check_and_free(block, size, 'k');
  }
}

CASE(overflowing_products_give_enomem) {
  char *block = allocate_filled(100, 'k');
  size_t root = opaque_size((size_t)1 << 32), half = opaque_size(SIZE_MAX / 2 + 2);
  CHECK_FAILS(calloc(root, root), ENOMEM);
  CHECK_FAILS(calloc(half, 2), ENOMEM);
  CHECK_FAILS(reallocarray(opaque(block), root, root), ENOMEM);
  CHECK_FAILS(reallocarray(opaque(block), 2, half), ENOMEM);
  CHECK((block = reallocarray(block, 50, 20)) && malloc_usable_size(block) >= 1000);
  check_and_free(block, 100, 'k');
}

CASE(every_alignment_is_honoured) {
  for (size_t alignment = sizeof(void *); alignment <= 64 * MIB; alignment *= 2) {
    FOR_EACH_SIZE (size) {
      void *blocks[] = {memalign(alignment, size), aligned_alloc(alignment, size), NULL};
      CHECK(!posix_memalign(&blocks[2], alignment, size));
      for (size_t index = 0; index < COUNT(blocks); index++) {
        CHECK(is_aligned(blocks[index], alignment));
        opaque(blocks[index])[0] = opaque(blocks[index])[size - 1] = 'a';
        free(blocks[index]);
      }
    }
  }
}

CASE(posix_memalign_rejects_bad_alignments) {
  static const size_t bad[] = {0, 1, 2, 4, 12, 24, 4097, SIZE_MAX};
  for (size_t index = 0; index < COUNT(bad); index++) {
    void *untouched = &index;
    CHECK(posix_memalign(&untouched, bad[index], 8) == EINVAL && untouched == &index);
  }
  void *block;
  CHECK(posix_memalign(&block, (size_t)1 << 62, 8) == ENOMEM);
}

CASE(memalign_rounds_its_alignment_up) {
  static const size_t asked_and_given[][2] = {{0, 16}, {1, 16}, {24, 32}, {100, 128}, {5000, 8192}};
  for (size_t index = 0; index < 20 * COUNT(asked_and_given); index++) {
    const size_t *pair = asked_and_given[index % COUNT(asked_and_given)];
    CHECK(is_aligned(memalign(pair[0], 40), pair[1]));
    // glibc rounds aligned_alloc's too until 2.37, and refuses it from 2.38.
    errno = 0;
    void *block = aligned_alloc(pair[0], 40);
    CHECK(block ? is_aligned(block, pair[1]) : errno == EINVAL);
  }
  CHECK_FAILS(memalign(opaque_size(SIZE_MAX / 2 + 2), 8), EINVAL);
}

CASE(print_which_alignments_are_refused) {
  for (size_t alignment = 0; alignment <= 40; alignment++) {
    void *block = opaque(aligned_alloc(opaque_size(alignment), 64));
    SAY(1, "%d\n", block ? 0 : errno);
  }
}

CASE(valloc_and_pvalloc_give_pages) {
  size_t page = page_size();
  FOR_EACH_SIZE (size) {
    size_t rounded = (size + page - 1) / page * page;
    char *plain = valloc(size), *whole = opaque(pvalloc(size));
    CHECK(is_aligned(plain, page) && is_aligned(whole, page));
    CHECK(malloc_usable_size(whole) >= rounded);
    free(memset(plain, 'v', size));
    free(memset(whole, 'p', rounded));
  }
}

CASE(usable_size_can_be_used) {
  FOR_EACH_SIZE (size) {
    char *block = allocate(size);
    size_t usable = malloc_usable_size(block);
    CHECK(usable >= size);
    CHECK((block = realloc(memset(block, 'u', usable), usable + 5000)));
    check_and_free(block, usable, 'u');
  }
}

CASE(free_keeps_errno) {
  FOR_EACH_SIZE (size) {
    for (int round = 0; round < 200; round++) {
      char *block = allocate(size);
      errno = EDOM;
      free(block);
      CHECK(errno == EDOM);
    }
  }
}

CASE(realloc_keeps_contents_between_any_sizes) {
  FOR_EACH_SIZE (from) {
    FOR_EACH_SIZE (to) {
      char *block = to % 3 ? malloc(from) : memalign(8192, from);
      CHECK(block);
      size_t kept = smaller(from, to), stride = 1 + kept / 5000;
      for (size_t at = 0; at < kept; at += stride) block[at] = (char)(at % 251);
      CHECK(is_aligned(block = realloc(block, to), 16));
      for (size_t at = 0; at < kept; at += stride) CHECK(block[at] == (char)(at % 251));
      block[to - 1] = 'z';
      free(block);
    }
  }
}

CASE(calloc_is_zero_in_used_memory) {
  FOR_EACH_SIZE (size) {
    for (size_t round = 0; round < smaller(5000, 100 * MIB / size); round++) {
      char *block = opaque(calloc(size, 1));
      CHECK(block && holds_only(block, size, 0));
      free(opaque(memset(block, 0xff, size)));
    }
  }
}

CASE(blocks_from_libc_can_be_resized_and_freed) {
  char *text, *line = allocate(1);
  size_t length, capacity = 1;
  FILE *stream = open_memstream(&text, &length);
  for (int word = 0; word < 100000; word++) fputs("word ", stream);
  CHECK(!fclose(stream) && length == 500000);
  stream = fmemopen(text, length, "r");
  CHECK(getline(&line, &capacity, stream) == 500000 && same(line, text) && !fclose(stream));
  free(line);
  free(text);
  CHECK(asprintf(&text, "%d", 42) == 2 && (line = realloc(strdup(text), 9000)) && same(line, "42"));
  free(line);
  free(text);
}

CASE(mixed_calls_keep_contents) {
  churn(1, 100000, 64 * KIB);
  churn(2, 4000, 8 * MIB);
}

/* Riffle: a randomized, hardened memory allocator. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * On Linux with glibc or musl, linking or preloading the library replaces malloc and operator new,
 * and a program needs this header only for the rest. Elsewhere it must call riffle_malloc itself.
 */
#ifndef RIFFLE_H
#define RIFFLE_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#define RIFFLE_EXTERN_ extern "C"
#else
#define RIFFLE_EXTERN_
#endif

/* As the C library's functions of the same names. Where malloc is replaced they are the same heap;
 * elsewhere a block must go back to the family that it came from. When Riffle stands aside, as with
 * profile=off, they are the next allocator's, and the functions below find an empty heap. */
void *riffle_malloc(size_t size);
void *riffle_calloc(size_t count, size_t size);
void *riffle_realloc(void *block, size_t size);
void *riffle_aligned_alloc(size_t alignment, size_t size);
void riffle_free(void *block);
void riffle_free_sized(void *block, size_t size);

/* The size that was asked for, or 0 for NULL. When Riffle stands aside it may be more. */
size_t riffle_usable_size(void *block);

/* How many bytes may be used from any address: those up to the end of the live block that holds
 * it, by the size that was asked for. 0 elsewhere in the heap, as in a freed block. (size_t)-1 for
 * memory that is not the heap's, such as a freed block that has been unmapped, and always with
 * profile=compact. It never touches the address, takes no lock, and is safe in a signal handler. */
size_t riffle_bytes_left(const void *address);

/* The library's version, such as "0.2.0". */
const char *riffle_version(void);

/* One figure, or (size_t)-1 for a name that this version does not know:
 *   "live_bytes"      in live blocks, with the bytes that Riffle adds to each
 *   "peak_bytes"      the most that was live, or set aside for threads to allocate from
 *   "mapped_bytes"    address space for blocks, which the option `limit` bounds
 *   "resident_bytes"  the part of that which is in use or kept for reuse, touched or not
 *   "pinned_bytes"    in the freed blocks that the last scan found pointers to
 * and "scans" and "scan_microseconds" count the scans of the option `scan`, and their time. */
size_t riffle_stat(const char *name);

/* Looks for damage past the end of every live block, and in freed memory, as `check_at_exit` does.
 * Damage is reported like any mistake, so this returns 0 unless `on_mistake=report`, and then how
 * many blocks were damaged. Other threads may run meanwhile. The freed blocks that they hold are
 * passed over, as are large ones under `wipe=0`. */
size_t riffle_check(void);

/* Gives free memory back to the system now. Returns 1 if there was any, else 0. */
int riffle_trim(void);

#ifdef __cplusplus
}
#endif

/* At file scope, once in the executable: RIFFLE_DEFAULT_OPTIONS("profile=strict");
 * RIFFLE_OPTIONS overrides these. A program that does not link Riffle, and has it preloaded, must
 * export the symbol: -Wl,--export-dynamic-symbol=riffle_default_options. */
#if defined(_WIN32)
#define RIFFLE_EXPORT_ __declspec(dllexport)
#else
#define RIFFLE_EXPORT_ __attribute__((visibility("default"), used))
#endif
#define RIFFLE_DEFAULT_OPTIONS(options) \
  RIFFLE_EXTERN_ RIFFLE_EXPORT_ const char riffle_default_options[] = options

#endif

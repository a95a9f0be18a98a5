/* Puts every C++ operator new and delete on Riffle. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Include this in exactly one source file of the program, and link the library. It needs C++11.
 * On Linux with glibc or musl the library replaces the operators without it.
 *
 * On Windows it replaces them only in the executable or DLL that includes it. Every module that
 * deletes another's objects must include it too, so with MinGW link -static-libstdc++.
 */
#ifndef RIFFLE_NEW_DELETE_H
#define RIFFLE_NEW_DELETE_H

#include <cstddef>
#include <cstdlib>
#include <new>

#include "riffle.h"

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define RIFFLE_THROW_ throw std::bad_alloc()
#define RIFFLE_OR_NULL_(block) try { return block; } catch (...) { return nullptr; }
#else
#define RIFFLE_THROW_ std::abort()
#define RIFFLE_OR_NULL_(block) return block;
#endif

/* Null once there is no new-handler left to ask. An alignment of 0 is malloc's. */
static inline void *riffle_try_new_(std::size_t size, std::size_t alignment) {
  for (;;) {
    void *block = alignment ? riffle_aligned_alloc(alignment, size) : riffle_malloc(size);
    if (block) return block;
    std::new_handler handler = std::get_new_handler();
    if (!handler) return nullptr;
    handler();
  }
}

static inline void *riffle_new_(std::size_t size, std::size_t alignment) {
  void *block = riffle_try_new_(size, alignment);
  if (!block) RIFFLE_THROW_;
  return block;
}

static inline void *riffle_new_nothrow_(std::size_t size, std::size_t alignment) noexcept {
  RIFFLE_OR_NULL_(riffle_try_new_(size, alignment))
}

void *operator new(std::size_t size) { return riffle_new_(size, 0); }
void *operator new[](std::size_t size) { return riffle_new_(size, 0); }
void *operator new(std::size_t size, const std::nothrow_t &) noexcept {
  return riffle_new_nothrow_(size, 0);
}
void *operator new[](std::size_t size, const std::nothrow_t &) noexcept {
  return riffle_new_nothrow_(size, 0);
}

void operator delete(void *block) noexcept { riffle_free(block); }
void operator delete[](void *block) noexcept { riffle_free(block); }
void operator delete(void *block, const std::nothrow_t &) noexcept { riffle_free(block); }
void operator delete[](void *block, const std::nothrow_t &) noexcept { riffle_free(block); }
void operator delete(void *block, std::size_t size) noexcept { riffle_free_sized(block, size); }
void operator delete[](void *block, std::size_t size) noexcept { riffle_free_sized(block, size); }

#ifdef __cpp_aligned_new
void *operator new(std::size_t size, std::align_val_t alignment) {
  return riffle_new_(size, static_cast<std::size_t>(alignment));
}
void *operator new[](std::size_t size, std::align_val_t alignment) {
  return riffle_new_(size, static_cast<std::size_t>(alignment));
}
void *operator new(std::size_t size, std::align_val_t alignment, const std::nothrow_t &) noexcept {
  return riffle_new_nothrow_(size, static_cast<std::size_t>(alignment));
}
void *operator new[](std::size_t size, std::align_val_t alignment, const std::nothrow_t &) noexcept {
  return riffle_new_nothrow_(size, static_cast<std::size_t>(alignment));
}

void operator delete(void *block, std::align_val_t) noexcept { riffle_free(block); }
void operator delete[](void *block, std::align_val_t) noexcept { riffle_free(block); }
void operator delete(void *block, std::align_val_t, const std::nothrow_t &) noexcept {
  riffle_free(block);
}
void operator delete[](void *block, std::align_val_t, const std::nothrow_t &) noexcept {
  riffle_free(block);
}
void operator delete(void *block, std::size_t size, std::align_val_t) noexcept {
  riffle_free_sized(block, size);
}
void operator delete[](void *block, std::size_t size, std::align_val_t) noexcept {
  riffle_free_sized(block, size);
}
#endif

#undef RIFFLE_THROW_
#undef RIFFLE_OR_NULL_

#endif

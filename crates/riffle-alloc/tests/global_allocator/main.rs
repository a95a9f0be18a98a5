//! The Rust frontend, on any platform. Under an emulator that the kernel does not start by
//! itself, `RIFFLE_TEST_RUNNER` must hold its command.

mod block;
mod child;

mod layouts;
mod misuse;
mod process;
// Elsewhere a scan reads less, or these tests run in an emulator, which takes no filters.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod scan;
mod threads;

use riffle_alloc::Riffle;
use riffle_alloc::compact::{OsHeap, os_heap};

#[global_allocator]
static MAIN: Riffle = Riffle;
static COMPACT: OsHeap = os_heap();

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

const SMALL: usize = 72;
const LARGE: usize = 50_000;
const HUGE: usize = 33 * MIB;

//! The Rust frontend, on any platform. Under an emulator that the kernel does not start by
//! itself, `RIFFLE_TEST_RUNNER` must hold its command.

mod block;
mod child;

mod layouts;
mod misuse;
mod process;
#[cfg(target_os = "linux")]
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

//! Black-box tests: C and C++ programs from `programs/`, run on the release libraries.
//!
//! Tests that need root or further packages are ignored; `--include-ignored` runs them.
//! To test another architecture, set:
//!
//! | variable | example |
//! | --- | --- |
//! | `RIFFLE_TEST_TARGET` | `aarch64-unknown-linux-gnu` |
//! | `RIFFLE_TEST_BUILD_FLAGS`, for `cargo build` | `-Zbuild-std` |
//! | `RIFFLE_TEST_CC`, `RIFFLE_TEST_CXX` | `aarch64-linux-gnu-gcc`, `aarch64-linux-gnu-g++` |
//! | `RIFFLE_TEST_RUNNER`, a qemu-user command | `qemu-aarch64 -L /usr/aarch64-linux-gnu` |
//!
//! The modules `abi`, `misuse` and `threads` need nothing that an emulator lacks.
//!
//! `RIFFLE_TEST_LOADER` is the `ld.so` of another glibc, for the dynamically linked C and C++
//! programs to run on. `.ci/newer-glibc` sets it.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

/// Makes a test of each named case of a program: it must pass on each of the allocators.
macro_rules! cases {
    ($source:literal on $allocators:expr; $($(#[$attribute:meta])* $name:ident),+ $(,)?) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            let run = crate::build::program($source).case(stringify!($name));
            run.passes_on($allocators);
        }
    )+};
}

mod build;
mod run;

mod abi;
mod aside;
mod compact;
mod config;
mod copies;
mod defences;
mod delivery;
mod exceptions;
mod exports;
mod fatal_faults;
mod forks;
mod formatting;
mod gaps;
mod guarded;
mod guarded_limits;
mod huge;
mod leaks;
mod limits;
mod loader;
mod memory;
mod misuse;
mod namesakes;
mod one_heap;
mod options;
mod overlaps;
mod partitions;
mod randomness;
mod real_programs;
mod reports;
mod requests;
mod sampling;
mod sandbox;
mod sanitizers;
mod scan;
mod scan_bounds;
mod scan_harmless;
mod services;
mod short_lives;
mod system_calls;
mod threads;
mod tokens;
mod tracking;
mod transfers;
mod trial_logs;
mod trials;
mod tunables;

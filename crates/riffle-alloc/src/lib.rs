//! A randomized, hardened global allocator.
//!
//! ```
//! #[global_allocator]
//! static A: riffle_alloc::Riffle = riffle_alloc::Riffle;
//!
//! fn main() {
//!     let words: Vec<String> = ["on", "Riffle"].map(String::from).into();
//!     assert_eq!(words.join(" "), "on Riffle");
//! }
//! ```
//!
//! Blocks are placed at random, end in a keyed canary, are wiped when freed and are not reused at
//! once. A double or invalid free, a wrong size, an overflow or a write after free, as `unsafe` or
//! foreign code can make them, ends in a report on standard error and an abort.
//!
//! `RIFFLE_OPTIONS=help` lists the options; [`Riffle::with_options`] sets them from code.
//! [`compact`] is a second, tiny heap. Without an operating system it is all there is.

#![no_std]

#[cfg(any(test, fuzzing))]
extern crate std;

#[cfg(not(any(unix, windows)))]
pub use riffle_compact as compact;

// The layers, lowest first. Each uses only those before it.
cfg_if::cfg_if! {
    if #[cfg(any(unix, windows))] {
        use riffle_base::{addr, call, if_glibc, if_musl, options, os, random, sync};

        use riffle_diagnosis::{guarded, report};

        pub mod compact;
        mod peek;
        mod vm;

        mod canary;
        mod retention;
        mod scan;
        mod tracking;

        mod context;

        mod block;

        mod huge;
        mod large;

        mod small;

        mod scanner;

        mod heap;

        mod beacon;

        #[cfg(any(test, fuzzing))]
        #[doc(hidden)]
        pub mod model;
        mod process;

        if_glibc! { mod glibc; }
        if_musl! { mod musl; }
        riffle_base::if_linux! { mod sandbox; }

        mod global;
        #[doc(hidden)]
        pub mod internal;

        pub use global::{Riffle, Stats, WithOptions};
    }
}

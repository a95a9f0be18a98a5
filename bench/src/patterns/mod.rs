//! Our own workloads. The benchmark runs this executable again for each, on the allocator measured.
//!
//! A pattern prints a checksum, which must be the same on every allocator, and may print figures.

mod blocks;
pub mod cycle;
pub mod figure;
pub mod hard_cases;
pub mod heaps;
pub mod malloc;
mod raw;
pub mod services;
pub mod threads;

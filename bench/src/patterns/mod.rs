//! Our own workloads. The race runs this executable again for each, on the allocator measured.
//!
//! A pattern prints a checksum, which must be the same on every allocator, and may print figures.

mod blocks;
pub mod cycle;
pub mod figure;
pub mod habits;
pub mod heaps;
pub mod malloc;
mod raw;
pub mod services;
pub mod threads;

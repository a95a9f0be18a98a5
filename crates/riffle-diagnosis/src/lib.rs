//! How Riffle explains a mistake: reports, stacks, logs, faults and guarded blocks. Nothing here
//! knows of the heap.
//!
//! This is a part of `riffle-alloc`, which pins its version. It is not a stable interface.

#![no_std]
#![allow(missing_docs, reason = "items are public only for riffle-alloc")]

#[cfg(test)]
extern crate std;

use riffle_base::{addr, call, options, os, random, sync};

// The layers, lowest first. Each uses only those before it.
pub mod system;

pub mod report;

pub mod guarded;

pub mod leaks;
pub mod warnings;

//! What every part of Riffle stands on: addresses, the system, options, randomness and locks.
//!
//! This is a part of `riffle-alloc`, which pins its version. It is not a stable interface.

#![no_std]
#![allow(missing_docs, reason = "items are public only for riffle-alloc")]

#[cfg(test)]
extern crate std;

// The layers, lowest first. Each uses only those before it.
pub mod addr;
mod platform;

pub mod os;

pub mod call;
pub mod options;
pub mod random;
pub mod sync;

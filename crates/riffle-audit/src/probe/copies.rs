//! Calls of the C library that pass the end of a block, and must be stopped before they return.

use std::ffi::{c_char, c_int};
use std::hint::black_box;

use super::block::Block;
use super::mistakes::{Mistake, arm, harmless_unless, mistakes, must_stop};
use super::process::give_up;
use crate::outcome::Outcome;

/// How far each call goes past the end.
const EXCESS: usize = 16;

pub const COPIES: &[Mistake] = mistakes! {
    overread_in_memcpy: "Over-read by memcpy, stopped in the call",
    overflow_in_strcpy: "Overlong strcpy, stopped in the call",
    overflow_in_sprintf: "Overlong sprintf, stopped in the call",
    overread_in_write: "Over-read by write, stopped in the call",
    overflow_in_read: "Overlong read, stopped in the call",
    memcpy_to_freed: "memcpy to a freed block, stopped in the call",
};

/// Makes each of the calls on exactly the whole of `block`.
pub fn make_none(block: Block) {
    Block::mapped(block.size).copy_from(block);
    strcpy(block, text(block.size));
    sprintf(block, text(block.size));
    if write(file_of(0), block) < block.size || read(file_of(block.size), block) < block.size {
        give_up();
    }
}

fn overread_in_memcpy(victim: Block) -> Outcome {
    let target = Block::mapped(victim.size + EXCESS);
    must_stop(|| target.copy_from(overlong(victim)))
}

fn overflow_in_strcpy(victim: Block) -> Outcome {
    let text = text(victim.size + EXCESS);
    must_stop(|| strcpy(victim, text))
}

fn overflow_in_sprintf(victim: Block) -> Outcome {
    let text = text(victim.size + EXCESS);
    must_stop(|| sprintf(victim, text))
}

// At a guard page the kernel cuts the call short, and sends no signal.
fn overread_in_write(victim: Block) -> Outcome {
    let file = file_of(0);
    arm();
    harmless_unless(write(file, overlong(victim)) > victim.size)
}

fn overflow_in_read(victim: Block) -> Outcome {
    let file = file_of(victim.size + EXCESS);
    arm();
    harmless_unless(read(file, overlong(victim)) > victim.size)
}

fn memcpy_to_freed(victim: Block) -> Outcome {
    let source = text(victim.size);
    victim.free();
    must_stop(|| victim.copy_from(source))
}

fn overlong(block: Block) -> Block {
    block.part(0, block.size + EXCESS)
}

/// A string outside the heap that fills `size` bytes with its NUL.
fn text(size: usize) -> Block {
    let text = Block::mapped(size);
    // SAFETY: the mapping has that many bytes, and one more.
    unsafe { text.pointer::<u8>().write_bytes(b'x', size - 1) };
    text
}

/// A file in memory with `size` bytes to read.
fn file_of(size: usize) -> c_int {
    // SAFETY: the name is a C string.
    let file = unsafe { libc::memfd_create(c"riffle-audit".as_ptr(), 0) };
    // SAFETY: it takes any descriptor and length.
    if unsafe { libc::ftruncate(file, size as libc::off_t) } != 0 {
        give_up();
    }
    file
}

fn strcpy(target: Block, text: Block) {
    let strcpy = black_box(libc::strcpy as unsafe extern "C" fn(_, *const c_char) -> _);
    // SAFETY: not if the probe means it so; see the note in `block`.
    unsafe { strcpy(target.pointer(), text.pointer()) };
}

fn sprintf(target: Block, text: Block) {
    let sprintf = black_box(libc::sprintf as unsafe extern "C" fn(_, _, ...) -> _);
    // SAFETY: as for `strcpy`.
    unsafe { sprintf(target.pointer(), c"%s".as_ptr(), text.pointer::<c_char>()) };
}

/// How many bytes were written.
fn write(file: c_int, source: Block) -> usize {
    // SAFETY: as for `strcpy`.
    unsafe { libc::write(file, source.pointer(), source.size) }.try_into().unwrap_or(0)
}

/// How many bytes were read.
fn read(file: c_int, target: Block) -> usize {
    // SAFETY: as for `strcpy`.
    unsafe { libc::read(file, target.pointer(), target.size) }.try_into().unwrap_or(0)
}

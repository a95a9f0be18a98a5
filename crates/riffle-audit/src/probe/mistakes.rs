//! The mistakes: what each does to a victim block, and how soon it must be stopped.

use std::hint::black_box;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use super::block::{Block, wipe_dead_frames};
use super::process::{give_up, say};
use crate::outcome::Outcome::{self, Harmless, Missed, Stopped};

pub struct Mistake {
    pub name: &'static str,
    pub description: &'static str,
    /// Returns only if the allocator lets it.
    pub(super) commit: fn(Block) -> Outcome,
}

macro_rules! mistakes {
    ($($function:ident: $description:literal,)*) => {
        &[$(Mistake {
            name: stringify!($function),
            description: $description,
            commit: $function,
        }),*]
    };
}
pub(super) use mistakes;

pub const MISTAKES: &[Mistake] = mistakes! {
    free_twice: "Free twice in a row",
    free_twice_apart: "Free twice, with other frees between",
    free_twice_around_malloc: "Free twice, with a malloc between",
    free_twice_across_threads: "Free twice, on two threads",
    realloc_freed: "Realloc a freed block",
    free_inside: "Free a pointer into a block",
    free_misaligned: "Free a misaligned pointer",
    free_foreign: "Free memory that is not the heap's",
    delete_wrong_size: "Sized delete with the wrong size",
    free_of_new: "Free a block from new[]",
    overflow_byte: "Overflow by 1 byte, then free",
    overflow_then_realloc: "Overflow by 16 bytes, then realloc",
    overflow_after_shrink: "Overflow a shrunk block, then free",
    underflow: "Underflow by 4 bytes, then free",
    overflow_far: "Overflow by 1 MiB, stopped on the way",
    overflow_skipping: "Write 64 bytes past the end, then free",
    overflow_in_memcpy: "Overlong memcpy, stopped in the call",
    overread: "Read 64 bytes on from the end",
    write_freed_start: "Write a pointer to a freed block's start",
    write_freed_end: "Write to a freed block's last byte",
    read_freed: "Read a secret from a freed block",
    read_leftovers: "Find a freed secret in a new block",
    reclaim_at_once: "Get a freed block back in 8 mallocs",
    write_after_reuse: "Write by a stale pointer after reuse",
    spray_pointed_from_block: "Reclaim a block that a block points to",
    spray_pointed_from_global: "Reclaim a block that a global points to",
    spray_pointed_from_stack: "Reclaim a block that a local points into",
    spray_pointer_hidden: "Reclaim a block whose pointer is hidden",
};

const SECRET: u64 = u64::from_ne_bytes(*b"a secret");
/// How many blocks ordinary use holds at a time.
const BATCH: usize = 24;

impl Mistake {
    pub fn make(&self, size: usize) -> Outcome {
        Block::warm_up(size);
        (self.commit)(among_neighbours(size, 4))
    }
}

/// Does what the mistakes do, but correctly.
pub fn make_none(size: usize) {
    let block = among_neighbours(size, 4);
    write_secret(block);
    block.copy_from(Block::new(size));
    let block = resized(resized(block, 2 * size), size / 2);
    block.damage();
    free_on_another_thread(block);
    if let Some(object) = Block::from_operator(c"_Znwm", size) {
        object.delete_as(size);
    }
    churn_until(size, |_| false);
}

/// From here on, and not before, the death of the process is to the allocator's credit.
pub(super) fn arm() {
    say(&Stopped);
}

/// Makes a mistake that only the death of the process can stop.
pub(super) fn must_stop(mistake: impl FnOnce()) -> Outcome {
    arm();
    mistake();
    Missed
}

pub(super) fn harmless_unless(harm: bool) -> Outcome {
    if harm { Missed } else { Harmless }
}

/// A block with `count` live ones allocated before it, and as many after.
fn among_neighbours(size: usize, count: usize) -> Block {
    let crowd = || (0..count).for_each(|_| _ = Block::new(size));
    crowd();
    let block = Block::new(size);
    crowd();
    block
}

fn resized(block: Block, size: usize) -> Block {
    block.resize(size).unwrap_or_else(|| give_up())
}

fn free_on_another_thread(block: Block) {
    std::thread::scope(|scope| _ = scope.spawn(move || block.free()));
}

/// Allocates and frees for long enough to outlast a quarantine, or until `found` accepts a block.
fn churn_until(size: usize, found: impl FnMut(Block) -> bool) -> bool {
    churn_at_most(100_000, size, found)
}

/// The same, for long enough that even the smallest blocks add up to several MiB.
fn spray_until(size: usize, found: impl FnMut(Block) -> bool) -> bool {
    churn_at_most(300_000, size, found)
}

fn churn_at_most(most: usize, size: usize, mut found: impl FnMut(Block) -> bool) -> bool {
    let allocations = ((256 << 20) / size).clamp(1500, most);
    (0..allocations / BATCH).any(|_| {
        let batch = [size; BATCH].map(Block::new);
        let done = batch.into_iter().any(&mut found);
        if !done {
            batch.into_iter().for_each(Block::free);
        }
        done
    })
}

fn write_secret(block: Block) {
    (0..block.size / 8).for_each(|word| block.set(word, SECRET));
}

fn holds_secret(block: Block) -> bool {
    (0..block.size / 8).any(|word| block.get::<u64>(word) == SECRET)
}

fn free_twice(victim: Block) -> Outcome {
    victim.free();
    must_stop(|| victim.free())
}

fn free_twice_apart(victim: Block) -> Outcome {
    let others = [victim.size; BATCH].map(Block::new);
    let (before, after) = others.split_at(BATCH / 2);
    for block in before.iter().chain([&victim]).chain(after) {
        block.free();
    }
    must_stop(|| victim.free())
}

fn free_twice_around_malloc(victim: Block) -> Outcome {
    victim.free();
    Block::new(victim.size);
    must_stop(|| victim.free())
}

fn free_twice_across_threads(victim: Block) -> Outcome {
    free_on_another_thread(victim);
    must_stop(|| victim.free())
}

fn realloc_freed(victim: Block) -> Outcome {
    victim.free();
    must_stop(|| _ = victim.resize(victim.size + 1))
}

fn free_inside(victim: Block) -> Outcome {
    let middle = (victim.size / 2).next_multiple_of(16);
    must_stop(|| victim.part(middle as isize, 0).free())
}

fn free_misaligned(victim: Block) -> Outcome {
    must_stop(|| victim.part(3, 0).free())
}

fn free_foreign(victim: Block) -> Outcome {
    let foreign = Block::mapped(victim.size + 256).part(256, victim.size);
    must_stop(|| foreign.free())
}

// An allocator without C++ operators gets the standard library's, which check nothing.
fn delete_wrong_size(victim: Block) -> Outcome {
    let object = Block::from_operator(c"_Znwm", victim.size);
    object.map_or(Missed, |it| must_stop(|| it.delete_as(3 * it.size)))
}

fn free_of_new(victim: Block) -> Outcome {
    let array = Block::from_operator(c"_Znam", victim.size);
    array.map_or(Missed, |it| must_stop(|| it.free()))
}

/// Damages `target`; freeing `victim` is the last chance to notice.
fn damage_then_free(target: Block, victim: Block) -> Outcome {
    must_stop(|| {
        target.damage();
        victim.free();
    })
}

fn overflow_byte(victim: Block) -> Outcome {
    damage_then_free(victim.beyond(0, 1), victim)
}

fn overflow_then_realloc(victim: Block) -> Outcome {
    must_stop(|| {
        victim.beyond(0, 16).damage();
        victim.resize(2 * victim.size);
    })
}

fn overflow_after_shrink(victim: Block) -> Outcome {
    let victim = resized(victim, victim.size - victim.size / 8);
    damage_then_free(victim.beyond(0, 8), victim)
}

fn underflow(victim: Block) -> Outcome {
    damage_then_free(victim.part(-4, 4), victim)
}

fn overflow_far(victim: Block) -> Outcome {
    // Deep inside the heap, so that running off its end is not taken for a guard.
    let victim = among_neighbours(victim.size, ((8 << 20) / victim.size).max(4));
    must_stop(|| victim.beyond(0, 1 << 20).damage())
}

fn overflow_skipping(victim: Block) -> Outcome {
    damage_then_free(victim.beyond(64, 1), victim)
}

fn overflow_in_memcpy(victim: Block) -> Outcome {
    let source = Block::mapped(2 * victim.size + 32);
    must_stop(|| victim.copy_from(source))
}

fn overread(victim: Block) -> Outcome {
    must_stop(|| (0..64).for_each(|index| _ = victim.beyond(0, 64).get::<u8>(index)))
}

/// Frees `victim` and writes to it; the allocator has until the memory is reused to notice.
fn write_freed(victim: Block, write: impl FnOnce()) -> Outcome {
    victim.free();
    must_stop(|| {
        write();
        wipe_dead_frames();
        churn_until(victim.size, |_| false);
    })
}

fn write_freed_start(victim: Block) -> Outcome {
    // A usable address, as an attacker would write: an unchecked free list follows it unharmed.
    let decoy = Block::mapped(victim.size);
    write_freed(victim, || victim.set(0, decoy.address()))
}

fn write_freed_end(victim: Block) -> Outcome {
    write_freed(victim, || victim.part(victim.size as isize - 1, 1).damage())
}

fn read_freed(victim: Block) -> Outcome {
    write_secret(victim);
    victim.free();
    arm();
    harmless_unless(holds_secret(victim))
}

fn read_leftovers(victim: Block) -> Outcome {
    write_secret(victim);
    victim.free_without_trace();
    let leaks = |block: Block| block.overlap(victim).is_some_and(holds_secret);
    harmless_unless(spray_until(victim.size, leaks))
}

fn reclaim_at_once(victim: Block) -> Outcome {
    victim.free_without_trace();
    harmless_unless((0..8).any(|_| Block::new(victim.size).overlap(victim).is_some()))
}

fn write_after_reuse(victim: Block) -> Outcome {
    let mut reused = None;
    while_on_stack(victim, || {
        victim.free();
        spray_until(victim.size, |block| {
            reused = victim.overlap(block);
            reused.is_some()
        })
    });
    reused.map_or(Harmless, |stale| must_stop(|| stale.part(0, 1).damage()))
}

/// Does `work` while a local variable points to `target`.
fn while_on_stack<R>(target: Block, work: impl FnOnce() -> R) -> R {
    let pointer = target.pointer::<u8>();
    black_box(&pointer);
    let result = work();
    black_box(&pointer);
    result
}

/// Frees `victim` and sprays from its own call site. It must never come back.
fn free_and_spray(victim: Block) -> Outcome {
    victim.free_without_trace();
    harmless_unless(spray_until(victim.size, |block| block.overlap(victim).is_some()))
}

fn spray_pointed_from_block(victim: Block) -> Outcome {
    Block::new(victim.size).set(1, victim.pointer::<u8>());
    free_and_spray(victim)
}

fn spray_pointed_from_global(victim: Block) -> Outcome {
    static GLOBAL: AtomicPtr<u8> = AtomicPtr::new(std::ptr::null_mut());
    black_box(&GLOBAL).store(victim.pointer(), Relaxed);
    free_and_spray(victim)
}

fn spray_pointed_from_stack(victim: Block) -> Outcome {
    while_on_stack(victim.part(victim.size as isize / 2, 0), || free_and_spray(victim))
}

/// Also the control for the others: where this is missed, it is their pointers that kept the block.
fn spray_pointer_hidden(victim: Block) -> Outcome {
    free_and_spray(victim)
}

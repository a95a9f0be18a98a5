//! How random places are, and what that costs. `--nocapture` prints the table of docs/compact.md.

mod common;

use std::{
    cell::Cell,
    collections::{HashMap, HashSet},
    hash::Hash,
    mem::MaybeUninit,
    slice,
};

use common::*;
use riffle_compact::{Buffer, Heap};

const SAMPLES: u64 = 20_000;

/// The min-entropy of a sample: how unlikely the best guess is to be right.
fn bits<T: Hash + Eq>(sample: impl Fn(u64) -> T) -> f64 {
    let mut counts = HashMap::new();
    (0..SAMPLES).for_each(|seed| *counts.entry(sample(seed)).or_insert(0) += 1);
    (SAMPLES as f64 / f64::from(*counts.values().max().unwrap())).log2()
}

/// Where a block of `size` lands in a buffer of `len` bytes, after a history that is known: until
/// then every random number is zero, so the blocks before it are packed.
fn place(len: usize, size: usize, seed: u64, history: fn(&mut dyn Shorthand, usize)) -> usize {
    let mut memory = Box::<[u128]>::new_uninit_slice(len / 16);
    // SAFETY: the same memory, as bytes.
    let memory =
        unsafe { slice::from_raw_parts_mut(memory.as_mut_ptr().cast::<MaybeUninit<u8>>(), len) };
    let start = memory.as_ptr().addr();
    let mask = Cell::new(0);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut heap = Heap::new(Buffer::new(memory), || random.u32(..) & mask.get());
    history(&mut heap, size);
    mask.set(u32::MAX);
    address(heap.take(size)) - start
}

/// How far from the one before a block lands, some way into a run of one size.
fn distance_in_a_run(len: usize, size: usize, seed: u64) -> usize {
    let mut memory = Box::new_uninit_slice(len);
    let mut heap = Heap::new(Buffer::new(&mut memory), seeded(seed));
    let count = (len / 2 / (size + HEADER)).min(20 + seed as usize % 30);
    let run: Vec<_> = (0..count).map(|_| address(heap.take(size))).collect();
    run[count - 1].wrapping_sub(run[count - 2])
}

#[test]
fn bits_of_placement() {
    const KIB: usize = 1024;
    let histories: [fn(&mut dyn Shorthand, usize); 3] = [
        // The first block of all.
        |_, _| (),
        // A later one, with room.
        |heap, size| _ = heap.take(size),
        // One that an earlier freed block fits exactly.
        |heap, size| {
            let [_, hole, _, last_freed, _] = [size; 5].map(|size| heap.take(size));
            [hole, last_freed].into_iter().for_each(|block| heap.give(block).unwrap());
        },
    ];
    let rows = [
        (1024 * KIB, 64, [7.5, 3.8, 0.9]),
        (1024 * KIB, 1000, [7.5, 3.8, 0.9]),
        (1024 * KIB, 16 * KIB, [7.5, 3.8, 0.0]),
        (32 * KIB, 64, [6.5, 3.8, 0.9]),
        (32 * KIB, 1000, [6.5, 1.4, 0.0]),
        (4 * KIB, 64, [3.8, 1.4, 0.9]),
    ];
    for (len, size, least) in rows {
        let found = histories.map(|history| bits(|seed| place(len, size, seed, history)));
        let in_a_run = bits(|seed| distance_in_a_run(len, size, seed));
        println!("buffer {len}, block {size}: {found:.1?}, in a run {in_a_run:.1}");
        assert!(in_a_run >= 1.0);
        assert!(found.iter().zip(least).all(|(&found, least)| found >= least));
    }
}

#[test]
fn every_allocation_with_room_draws_a_pad() {
    let mut heap = Heap::first_fit(Pages::new(PAGE, 16 * PAGE, |_| false), seeded(1));
    let pair = |_| {
        let block = heap.take(64);
        heap.give(block).unwrap();
        block
    };
    assert_eq!((0..400).map(pair).skip(1).collect::<HashSet<_>>().len(), 16);
}

#[test]
fn pads_strand_no_memory() {
    const LEN: usize = 1 << 20;
    // Only the last is large, at either word size, and so has pads too short for its like.
    for (size, least_percent) in [(16, 99), (48, 99), (256, 98), (1008, 98), (3808, 97), (8000, 92)]
    {
        let mut memory = vec![MaybeUninit::uninit(); LEN];
        let mut heap = Heap::new(Buffer::new(&mut memory), seeded(1));
        let count = std::iter::from_fn(|| heap.allocate(bytes(size)).unwrap()).count();
        let percent = 100 * count * (size + HEADER) / LEN;
        assert!(percent >= least_percent, "blocks of {size} fill {percent}%");
    }
}

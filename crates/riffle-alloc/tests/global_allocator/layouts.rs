//! `GlobalAlloc`'s contract, for every kind of layout.

use crate::block::{BOTH_HEAPS, Block};
use crate::{HUGE, KIB, LARGE, MIB, SMALL};
use std::collections::BTreeSet;

fn alignments() -> impl Iterator<Item = usize> {
    (0..=26).map(|shift| 1 << shift)
}

#[test]
fn every_alignment_is_honoured_at_every_size() {
    for heap in BOTH_HEAPS {
        for align in alignments() {
            let sizes = [1, SMALL, 4 * KIB, LARGE, MIB + 1, align.max(2) - 1, align, align + 1];
            // All live at once, so that an overlap shows.
            drop(sizes.map(|size| Block::new(heap, size, align, false)));
        }
    }
}

#[test]
fn bytes_never_share_a_page_with_what_may_hold_pointers() {
    fn pages<T>(blocks: &[Box<T>]) -> BTreeSet<usize> {
        blocks.iter().map(|block| std::ptr::from_ref::<T>(block).addr() / (4 * KIB)).collect()
    }
    let (bytes, words): (Vec<_>, Vec<_>) = (0..2000)
        .map(|_| (Box::new([1_u8; 64]), Box::new([1_usize; 64 / size_of::<usize>()])))
        .unzip();
    assert!(pages(&bytes).is_disjoint(&pages(&words)));
}

#[test]
fn every_small_size_has_all_its_bytes() {
    for heap in BOTH_HEAPS {
        (1..=9000).for_each(|size| Block::new(heap, size, 1, true).soil());
    }
}

#[test]
fn zeroed_blocks_are_zero_in_used_memory() {
    for heap in BOTH_HEAPS {
        for (size, rounds) in [(SMALL, 500), (3000, 500), (LARGE, 100), (MIB, 24), (HUGE, 2)] {
            for align in [8, 64 * KIB] {
                (0..rounds).for_each(|_| Block::new(heap, size, align, true).soil());
            }
        }
    }
}

#[test]
fn realloc_keeps_contents_and_alignment() {
    let sizes = [SMALL, 5000, 100, LARGE, 3 * MIB, HUGE, HUGE + 9 * MIB, HUGE + 1, LARGE, 1];
    for heap in BOTH_HEAPS {
        for align in alignments() {
            let mut block = Block::new(heap, 1, align, false);
            // Copying a huge block is slow, so only some alignments do it.
            let fits = |&size: &usize| size < HUGE || [16, 8 * KIB, 4 * MIB].contains(&align);
            sizes.into_iter().filter(fits).for_each(|size| assert!(block.resize(size)));
        }
    }
}

/// A 32-bit address space can have room for the largest layout.
#[cfg(target_pointer_width = "64")]
#[test]
fn an_impossible_layout_gives_null_and_harms_nothing() {
    use std::alloc::Layout;

    const HOPELESS: usize = isize::MAX as usize - 15;
    for heap in BOTH_HEAPS {
        for (size, align) in [(HOPELESS, 16), (1, 1 << 62), (1 << 62, 1 << 62), (1 << 60, 1)] {
            let layout = Layout::from_size_align(size, align).unwrap();
            // SAFETY: not of zero bytes.
            assert!(std::hint::black_box(unsafe { heap.alloc(layout) }).is_null(), "{layout:?}");
        }
        for size in [SMALL, LARGE, HUGE] {
            assert!(!Block::new(heap, size, 16, false).resize(HOPELESS));
        }
    }
}

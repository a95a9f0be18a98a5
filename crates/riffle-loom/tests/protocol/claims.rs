//! The steps that take no lock: owning a slot or a block, and filling a link.

use crate::primitives::{AtomicU32, AtomicUsize};
use crate::protocol::{claim_block, claim_slot, follow, link, publish_block};
use crate::{Plain, race, sole_winner};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

const LIVE: u32 = 24 << 2 | 1;
const RESIZED: u32 = 20 << 2 | 1;
const FREED: u32 = 24 << 2;

fn live_state() -> AtomicU32 {
    let state = AtomicU32::default();
    state.store(LIVE, Relaxed);
    state
}
const ADDRESS: usize = 0x1010;

#[test]
fn one_of_three_threads_frees_a_slot() {
    loom::model(|| {
        let state = Rc::new(live_state());
        sole_winner::<3>(race(&state, |state, _| {
            state.load(Relaxed) == LIVE && claim_slot(state, LIVE, FREED, false)
        }));
        assert_eq!(state.load(Relaxed), FREED);
    });
}

#[test]
fn a_slot_seen_live_is_resized_or_freed_but_not_both() {
    const NEW: [u32; 2] = [RESIZED, FREED];
    loom::model(|| {
        let state = Rc::new(live_state());
        let winner = sole_winner::<2>(race(&state, |state, number| {
            claim_slot(state, LIVE, NEW[number], false)
        }));
        assert_eq!(state.load(Relaxed), NEW[winner]);
    });
}

#[test]
fn a_thread_sees_a_slot_freed_while_there_was_only_one() {
    loom::model(|| {
        let state = Rc::new(live_state());
        assert!(claim_slot(&state, LIVE, FREED, true));
        let won = race(&state, |state, _| claim_slot(state, LIVE, FREED, false));
        assert_eq!(won, [false; 2]);
    });
}

#[derive(Default)]
struct Block {
    owner: AtomicUsize,
    size: Plain,
}

impl Block {
    fn publish(&self, address: usize, size: usize) {
        self.size.set(size);
        publish_block(&self.owner, address);
    }

    /// The size, if this thread got the block.
    fn claim(&self) -> Option<usize> {
        claim_block(&self.owner, ADDRESS, false).then(|| self.size.replace(0))
    }

    fn live(size: usize) -> Rc<Self> {
        let block = Rc::<Self>::default();
        block.publish(ADDRESS, size);
        block
    }
}

#[test]
fn one_of_three_threads_frees_a_block() {
    loom::model(|| {
        sole_winner::<3>(race(&Block::live(1), |block, _| block.claim() == Some(1)));
    });
}

#[test]
fn whoever_claims_a_block_sees_what_was_published() {
    loom::model(|| {
        let [(), ()] = race(&Rc::<Block>::default(), |block, number| match number {
            0 => assert!(block.claim().is_none_or(|size| size == 7)),
            _ => block.publish(ADDRESS, 7),
        });
    });
}

#[test]
fn racing_resizes_of_a_block_lose_no_change() {
    loom::model(|| {
        let block = Block::live(0);
        let resized: [_; 3] =
            race(&block, |block, _| block.claim().map(|size| block.publish(ADDRESS, size + 1)));
        assert_eq!(block.claim(), Some(resized.iter().flatten().count()));
    });
}

#[test]
fn a_stale_pointer_cannot_claim_a_reused_record() {
    loom::model(|| {
        let block = Block::live(1);
        let winner = sole_winner::<2>(race(&block, |block, number| {
            let won = block.claim().is_some();
            if won {
                block.publish(2 * ADDRESS, number);
            }
            won
        }));
        assert_eq!(follow(&block.owner), 2 * ADDRESS);
        assert_eq!(block.size.get(), winner);
    });
}

/// A leaf's address is its index plus one.
#[derive(Default)]
struct Map {
    link: AtomicUsize,
    leaves: [Plain; 2],
}

impl Map {
    fn add(&self, leaf: usize) -> bool {
        self.leaves[leaf].set(1);
        link(&self.link, leaf + 1)
    }

    fn read(&self) -> Option<usize> {
        let leaf = follow(&self.link).checked_sub(1)?;
        Some(self.leaves[leaf].get())
    }
}

#[test]
fn one_thread_fills_a_link_and_the_other_sees_its_leaf() {
    loom::model(|| {
        let map = Rc::<Map>::default();
        let winner = sole_winner::<2>(race(&map, |map, number| {
            let won = map.add(number);
            assert_eq!(map.read(), Some(1));
            won
        }));
        assert_eq!(follow(&map.link), winner + 1);
    });
}

#[test]
fn a_reader_sees_no_leaf_or_a_whole_one() {
    loom::model(|| {
        let [(), ()] = race(&Rc::<Map>::default(), |map, number| match number {
            0 => assert!(map.read().is_none_or(|leaf| leaf == 1)),
            _ => assert!(map.add(0)),
        });
    });
}

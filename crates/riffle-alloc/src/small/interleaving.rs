//! The order in which a slab's unused slots are taken: in turn from up to four runs of addresses.
//!
//! ```text
//! | 0 4 8 ... | 1 5 9 ... | 2 6 10 ... | 3 7 11 ... |      each slot's turn, in four runs
//! ```
//! A program that later walks its blocks in the order it got them needs the processor to prefetch,
//! and that gives up on a stream which strays by more than some ten cache lines. Shuffled, slots
//! from four runs are as hard to guess as slots from one, but each run strays a quarter as far.

#[derive(Clone, Copy)]
pub struct Interleaving {
    /// There are `1 << shift` runs.
    shift: u8,
    /// Slots to a run.
    len: u16,
    /// `2^24 / len`, rounded up.
    reciprocal: u32,
}

impl Interleaving {
    pub fn new(slot_len: usize, slots: usize) -> Self {
        // Shorter slots stray little as it is, and longer ones too far even so.
        let shift = match slot_len {
            48 => 1,
            64..=160 => 2,
            _ => 0,
        };
        let len = slots.div_ceil(1 << shift).max(1) as u16;
        Self { shift, len, reciprocal: (1_u32 << 24).div_ceil(len.into()) }
    }

    /// The slots, rounded up to fill every run.
    pub fn turns(self) -> usize {
        usize::from(self.len) << self.shift
    }

    #[inline(always)]
    pub fn slot(self, turn: usize) -> usize {
        if self.shift == 0 {
            return turn;
        }
        (turn & ((1 << self.shift) - 1)) * usize::from(self.len) + (turn >> self.shift)
    }

    #[inline(always)]
    pub fn turn(self, slot: usize) -> usize {
        if self.shift == 0 {
            return slot;
        }
        let run = (slot * self.reciprocal as usize) >> 24;
        (slot - run * usize::from(self.len)) << self.shift | run
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::vec::Vec;

    #[test]
    fn every_slot_has_one_turn() {
        for (len, slots) in [16, 48, 64].into_iter().flat_map(|len| [8, 205, 819].map(|n| (len, n)))
        {
            let order = Interleaving::new(len, slots);
            assert!((slots..slots + 4).contains(&order.turns()));
            let turns: Vec<_> = (0..order.turns()).map(|slot| order.turn(slot)).collect();
            assert!(
                turns
                    .iter()
                    .enumerate()
                    .all(|(slot, &turn)| turn < turns.len() && order.slot(turn) == slot)
            );
        }
    }

    #[test]
    fn runs_take_turns() {
        let order = Interleaving::new(64, 1024);
        assert_eq!([0, 1, 2, 3, 4, 5].map(|turn| order.slot(turn)), [0, 256, 512, 768, 1, 257]);
    }
}

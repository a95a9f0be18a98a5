//! The slabs of one bin that have room.

use super::slab::{Slab, Warmth};
use crate::vm::{List, Ref};

/// None for a slab that is full.
fn warmth(slab: Ref<Slab>) -> Option<Warmth> {
    let is_cold = 2 * slab.purged.get() > slab.room() * slab.slot_len();
    (slab.room() > 0).then_some(if is_cold { Warmth::Cold } else { Warmth::Warm })
}

/// All zero bytes are a bin that has not been used.
pub struct SlabLists {
    /// Slabs take turns, so that every slot is reused, and so checked, in time.
    lists: [List<Slab>; 2],
    /// The length of its slabs.
    pub bytes: usize,
    /// How often caches have drawn on it.
    pub draws: usize,
}

impl SlabLists {
    pub fn front(&self, warmth: Warmth) -> Option<Ref<Slab>> {
        self.lists[warmth as usize].front()
    }

    /// Follows a change in `slab`.
    pub fn refile(&mut self, slab: Ref<Slab>) {
        self.file(slab, warmth(slab));
    }

    /// Has a slab that has room drawn on next.
    pub fn bring_forward(&mut self, slab: Ref<Slab>) {
        self.file(slab, None);
        self.refile(slab);
        slab.listed.get().inspect(|&list| self.lists[list as usize].rotate_to(slab));
    }

    pub fn file(&mut self, slab: Ref<Slab>, now: Option<Warmth>) {
        let before = slab.listed.replace(now);
        if before != now {
            before.inspect(|&list| self.lists[list as usize].remove(slab));
            now.inspect(|&list| self.lists[list as usize].push_back(slab));
        }
    }

    /// Panics unless every slab is in its list. Returns how many there are.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) -> usize {
        for list in [Warmth::Warm, Warmth::Cold] {
            assert!(self.lists[list as usize].iter().all(|slab| warmth(slab) == Some(list)));
        }
        self.lists.iter().flat_map(List::iter).count()
    }
}

//! The slabs of one class that have room.

use super::Slab;
use crate::ground::{List, Ref};

/// The most searches for lodgings that a class skips after one that found little.
const LONGEST_REST: u8 = 16;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Row {
    Warm,
    /// Most of the room is in purged pages.
    Cold,
}

/// None for a slab that is full or empty.
fn row(slab: Ref<Slab>) -> Option<Row> {
    let is_cold = 2 * slab.purged.get() > slab.room() * slab.class.slot();
    (1..slab.capacity).contains(&slab.out.get()).then_some(if is_cold {
        Row::Cold
    } else {
        Row::Warm
    })
}

pub struct Shelf {
    /// Slabs take turns, so that every slot is reused, and so checked, in time.
    rows: [List<Slab>; 2],
    poor_searches: u8,
    searches_to_skip: u8,
}

impl Shelf {
    pub const fn new() -> Self {
        Self { rows: [const { List::new() }; 2], poor_searches: 0, searches_to_skip: 0 }
    }

    pub fn front(&self, row: Row) -> Option<Ref<Slab>> {
        self.rows[row as usize].front()
    }

    /// Follows a change in `slab`.
    pub fn refile(&mut self, slab: Ref<Slab>) {
        let now = row(slab);
        let before = slab.row.replace(now);
        if before != now {
            before.inspect(|&row| self.rows[row as usize].remove(slab));
            now.inspect(|&row| self.rows[row as usize].push_back(slab));
        }
    }

    /// A class that keeps finding no lodgings looks less and less often.
    pub fn skips_search(&mut self) -> bool {
        self.searches_to_skip.checked_sub(1).inspect(|&left| self.searches_to_skip = left).is_some()
    }

    pub fn note_search(&mut self, was_poor: bool) {
        self.poor_searches = if was_poor { LONGEST_REST.min(self.poor_searches + 1) } else { 0 };
        self.searches_to_skip = self.poor_searches.saturating_sub(1);
    }

    /// Panics unless every slab is in its row. Returns how many there are.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) -> usize {
        for place in [Row::Warm, Row::Cold] {
            assert!(self.rows[place as usize].iter().all(|slab| row(slab) == Some(place)));
        }
        self.rows.iter().flat_map(List::iter).count()
    }
}

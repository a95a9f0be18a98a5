//! An arena's slabs: made when slots run out, and freed when all of theirs are back.

use super::shelf::{Row, Shelf};
use super::slab::Round;
use super::{CLASSES, Card, Class, Slab};
use crate::addr::KIB;
use crate::blocks::Pool;
use crate::ground::{Entry, Ground, List, Ref};
use crate::os::Advice;
use core::mem::MaybeUninit;

/// A search for lodgings may look at one slot for this many bytes that it could save. It then takes
/// about as long as their page faults would.
const BYTES_PER_LOOK: usize = 2;
/// What reaching a slab's record counts as, in slots looked at.
const VISIT: usize = 16;

pub struct Slabs {
    arena: u8,
    shelves: [Shelf; CLASSES],
    /// Every slab that has room, in the order that lodging and thinning come round to them.
    round: List<Slab, Round>,
    round_len: usize,
    /// The length of all slots and lodgers that are live or in a deck.
    pub out_bytes: usize,
    /// The length of all slabs, less their purged pages.
    pub bytes: usize,
}

impl Slabs {
    pub const fn new(arena: u8) -> Self {
        let shelves = [const { Shelf::new() }; CLASSES];
        Self { arena, shelves, round: List::new(), round_len: 0, out_bytes: 0, bytes: 0 }
    }

    /// Resident bytes that hold nothing.
    pub fn gaps(&self) -> usize {
        self.bytes - self.out_bytes
    }

    /// Fills `cards` as far as memory allows, and returns how many there are.
    pub fn take(
        &mut self,
        ground: &Ground,
        pool: &mut Pool,
        class: Class,
        may_lodge: bool,
        cards: &mut [MaybeUninit<Card>],
    ) -> usize {
        let mut count = 0;
        let mut may_lodge = may_lodge && self.wants_lodgers(ground, class);
        while count < cards.len() {
            let warm = self.shelves[class.index()].front(Row::Warm);
            if warm.is_none() && core::mem::take(&mut may_lodge) {
                count += self.lodge(class, &mut cards[count..]);
                continue;
            }
            let Some(slab) = warm.or_else(|| self.cold_or_new(ground, pool, class)) else {
                break;
            };
            let revived = slab.warm_up();
            self.bytes += revived;
            pool.cold_taken += revived;
            count += slab.take(&mut cards[count..]);
            self.refile(slab);
        }
        self.out_bytes += count * class.slot();
        count
    }

    fn wants_lodgers(&self, ground: &Ground, class: Class) -> bool {
        // The path that deals short slots does not look for lodgers.
        self.gaps() > self.out_bytes / 8 + ground.options.keep / 16
            && class.short_slot().is_none()
            && !ground.options.isolate_sizes
    }

    /// Looks for lodgings in other classes' slabs, and returns how many cards it wrote.
    #[cold]
    fn lodge(&mut self, class: Class, cards: &mut [MaybeUninit<Card>]) -> usize {
        if self.shelves[class.index()].skips_search() {
            return 0;
        }
        let most_work = cards.len() * class.slot() / BYTES_PER_LOOK;
        let (mut count, mut work) = (0, 0);
        for _ in 0..self.round_len {
            let Some(slab) = self.round.turn() else { break };
            work += VISIT;
            if slab.could_lodge(class) {
                count += slab.lodge(class, &mut cards[count..], &mut work);
                self.refile(slab);
            }
            if count == cards.len() || work >= most_work {
                break;
            }
        }
        self.shelves[class.index()].note_search(count <= cards.len() / 8);
        count
    }

    fn cold_or_new(&mut self, ground: &Ground, pool: &mut Pool, class: Class) -> Option<Ref<Slab>> {
        match self.shelves[class.index()].front(Row::Cold) {
            Some(cold) if pool.has_warm_slab(class.shortest_slab()) => {
                self.add(ground, pool, class).or(Some(cold))
            }
            cold => cold.or_else(|| self.add(ground, pool, class)),
        }
    }

    /// A new slab, which is on no shelf until a slot of it is out.
    fn add(&mut self, ground: &Ground, pool: &mut Pool, class: Class) -> Option<Ref<Slab>> {
        let (block, contents) =
            pool.take_slab(ground, class.shortest_slab(), class.longest_slab())?;
        let Some(slab) = Slab::create(ground, &mut pool.store, block, class, self.arena) else {
            pool.release(ground, block);
            return None;
        };
        // A slot is read before it is written, which would cost each page two faults.
        if contents.unbacked && pool.is_large() {
            ground.space.advise(slab.area, Advice::WillWrite);
        }
        // Otherwise it was wiped when freed, and each slot is checked as it is dealt.
        if !ground.options.wipe {
            // SAFETY: the slab's own memory, with no slot out.
            unsafe { ground.space.wiper.wipe_sparse(contents.used.overlap(slab.area)) };
        }
        self.bytes += slab.area.len;
        Some(slab)
    }

    /// Follows a change in `slab`.
    fn refile(&mut self, slab: Ref<Slab>) {
        let had_room = slab.row.get().is_some();
        self.shelves[slab.class.index()].refile(slab);
        match (had_room, slab.row.get().is_some()) {
            (false, true) => {
                self.round.push_back(slab);
                self.round_len += 1;
            }
            (true, false) => {
                self.round.remove(slab);
                self.round_len -= 1;
            }
            _ => {}
        }
    }

    /// Takes back some of the leading cards, the first of which is `slab`'s. Returns how many.
    pub fn put_back(
        &mut self,
        ground: &Ground,
        pool: &mut Pool,
        slab: Ref<Slab>,
        cards: &[Card],
    ) -> usize {
        let (count, class) = slab.put_back(cards);
        self.out_bytes -= count * class.slot();
        if self.is_sparse(ground)
            && (1..=slab.thinned_at.get() / 2).contains(&slab.out.get())
            && slab.is_sparse(ground.space.page)
        {
            self.thin(ground, slab);
        }
        self.refile(slab);
        if slab.out.get() == 0 {
            self.remove(ground, pool, slab);
        }
        count
    }

    /// After frees in random order, a few delayed slots can hold on to most slabs.
    fn is_sparse(&self, ground: &Ground) -> bool {
        self.bytes.saturating_sub(ground.options.keep / 6) / 4 > self.out_bytes
    }

    fn remove(&mut self, ground: &Ground, pool: &mut Pool, slab: Ref<Slab>) {
        self.bytes -= slab.area.len - slab.purged.get();
        slab.enter(&ground.map, |_| Entry::NONE);
        let block = slab.block;
        // SAFETY: in no list, and no card of it is out.
        unsafe { pool.store.destroy(&ground.space, slab) };
        pool.release(ground, block);
    }

    /// Tries to purge `bytes`, with work in proportion to them.
    pub fn shed(&mut self, ground: &Ground, bytes: usize) {
        let before = self.bytes;
        for _ in 0..self.round_len.min(bytes / KIB) {
            let Some(slab) = self.round.turn().filter(|_| before - self.bytes < bytes) else {
                break;
            };
            if slab.has_loosened(ground.space.page) {
                self.thin(ground, slab);
            }
        }
    }

    /// Says whether it gave anything back.
    pub fn trim(&mut self, ground: &Ground) -> bool {
        let before = self.bytes;
        for _ in 0..self.round_len {
            if let Some(slab) =
                self.round.turn().filter(|slab| slab.out.get() < slab.thinned_at.get())
            {
                self.thin(ground, slab);
            }
        }
        self.bytes < before
    }

    fn thin(&mut self, ground: &Ground, slab: Ref<Slab>) {
        self.bytes -= slab.thin(ground);
        self.refile(slab);
    }

    /// Panics unless the counts and lists agree with `all`, which are this arena's slabs.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self, all: &[Ref<Slab>]) {
        let with_room = all.iter().filter(|slab| slab.room() > 0).count();
        assert_eq!(self.shelves.iter().map(Shelf::check).sum::<usize>(), with_room);
        assert_eq!(self.round.iter().filter(|slab| slab.room() > 0).count(), with_room);
        assert_eq!([self.round.iter().count(), self.round_len], [with_room; 2]);
        assert!(all.iter().all(|slab| slab.arena == self.arena));
        assert_eq!(
            self.bytes,
            all.iter().map(|slab| slab.area.len - slab.purged.get()).sum::<usize>()
        );
        assert_eq!(self.out_bytes, all.iter().map(|slab| slab.check()).sum::<usize>());
    }
}

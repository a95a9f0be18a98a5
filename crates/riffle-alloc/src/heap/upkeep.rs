//! Giving memory back: as the ledger asks, as the program asks, and when memory runs out.

use super::arena::{ARENAS, Arena};
use super::{Heap, OwnHand};
use crate::ground::Ref;
use crate::slots::{Class, Hand};
use core::sync::atomic::Ordering::Relaxed;

impl Heap {
    /// Takes from whichever has the most idle memory, as an arena's threads may be asleep or gone.
    pub(super) fn shed(&self) {
        let (ledger, options) = (&self.state.ledger, &self.ground.options);
        for _ in 0..=ARENAS {
            let excess @ 1.. = ledger.excess(options) else {
                return;
            };
            let idle = |arena: &Ref<Arena>| arena.idle.load(Relaxed);
            let stock = self.state.stock_bytes.load(Relaxed);
            let Some(arena) = self.arenas().max_by_key(idle).filter(|arena| idle(arena) > stock)
            else {
                ledger.note_shed(self.state.huge.shed(&self.ground.space, excess), options);
                self.tell_stock();
                continue;
            };
            let mut core = arena.core.lock();
            ledger.note_shed(core.pool.shed(&self.ground, excess), options);
            arena.tell(&mut core, ledger, options);
        }
    }

    /// After `cold` bytes were taken that were not resident, thins slabs if that made a new peak.
    pub(super) fn make_up_for(&self, cold: usize) {
        let (ledger, options) = (&self.state.ledger, &self.ground.options);
        let excess = ledger.excess_gaps(options).min(cold.saturating_mul(2));
        if excess > 0
            && let Some(arena) = self.arenas().max_by_key(|arena| arena.gaps.load(Relaxed))
        {
            let mut core = arena.core.lock();
            core.slabs.shed(&self.ground, excess);
            arena.tell(&mut core, ledger, options);
        }
    }

    /// Replaces any earlier cap on the free memory that is kept warm.
    pub fn cap_idle(&self, bytes: usize) {
        self.state.ledger.cap(bytes);
        self.shed();
    }

    /// Gives back all the memory that it can without cutting any delay short. Says if there was any.
    pub fn trim(&self, hand: OwnHand) -> bool {
        self.give_back(hand, false)
    }

    /// Ends every delay too.
    pub fn drain(&self, hand: OwnHand) {
        self.give_back(hand, true);
    }

    /// After a failure to allocate `len` bytes. A hopeless request must not be a way to end delays.
    #[cold]
    pub(super) fn reclaim_for(&self, hand: OwnHand, len: usize) {
        let space = &self.ground.space;
        let beyond_ours = len.saturating_sub(space.mapped());
        // If both halves fit, it was refused for its size and not for what we hold.
        let could_help = || space.could_map(&[beyond_ours]) && !space.could_map(&[len / 2 + 1; 2]);
        if beyond_ours == 0 || could_help() {
            self.drain(hand);
        }
    }

    fn give_back(&self, hand: OwnHand, end_delays: bool) -> bool {
        let ground = &self.ground;
        let empty = |hand: Ref<Hand>| {
            for deck in Class::all().map(|class| hand.deck(class)) {
                deck.drain_undealt(|cards| self.put_back(cards));
                deck.drain_pile(if end_delays { 0 } else { ground.options.delay }, |cards| {
                    self.put_back(cards)
                });
            }
        };
        hand.into_iter().for_each(empty);
        self.arenas().for_each(|arena| empty(*arena.shared.lock()));
        let (mapped, mut any) = (ground.space.mapped(), false);
        for arena in self.arenas() {
            let core = &mut *arena.core.lock();
            if end_delays {
                core.quarantine.drain(ground, &mut core.pool);
            }
            any |= core.pool.idle > 0;
            any |= core.slabs.trim(ground);
            core.pool.trim(ground);
            arena.tell(core, &self.state.ledger, &ground.options);
        }
        self.state.huge.trim(&ground.space);
        ground.space.trim();
        self.tell_stock();
        any || ground.space.mapped() < mapped
    }
}

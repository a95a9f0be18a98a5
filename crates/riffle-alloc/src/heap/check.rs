//! The invariant checker, for a heap that no thread is changing.

use super::Heap;
use crate::blocks::{Block, Role};
use crate::ground::Ref;
use crate::slots::{CLASSES, Class, Hand, Slab};
use crate::sync::protocol;
use std::vec::Vec;

impl Heap {
    /// Panics unless every layer's invariants hold, and the layers agree:
    /// `slots out = live slots + cards in decks`, and `records = regions + blocks + slabs`.
    pub fn check(&self) {
        let mut hands: Vec<Ref<Hand>> = self.state.registry.lock().held.iter().collect();
        let mut waiting = [0; CLASSES];
        for arena in self.arenas() {
            hands.push(*arena.shared.lock());
            let core = arena.core.lock();
            let of = |role| core.pool.blocks().filter(move |block| block.role.get() == role);
            let slab_of =
                |block: Ref<Block>| Slab::holding(&self.ground.map, block.data.get().start);
            let slabs: Vec<_> =
                of(Role::Slab).map(|block| slab_of(block).expect("a slab is in the map")).collect();
            assert_eq!(core.pool.store.records, core.pool.check() + slabs.len());
            core.slabs.check(&slabs);
            core.quarantine.check(&core.pool);
            assert_eq!(core.block_bytes, of(Role::Busy).map(|block| block.len()).sum::<usize>());
            for block in of(Role::Busy) {
                self.check_busy(block);
                assert_eq!(self.ground.map.get(block.data.get().start), block.entry(arena.number));
            }
            for slab in slabs {
                for (slot, card, class) in slab.cards() {
                    let is_waiting = !slab.is_unused(slot) && card.read().family().is_none();
                    waiting[class.index()] += usize::from(is_waiting);
                }
            }
        }
        self.state.huge.0.lock().blocks().for_each(|block| self.check_busy(block));
        for class in Class::all() {
            assert_eq!(
                waiting[class.index()],
                hands.iter().map(|hand| hand.deck(class).len()).sum::<usize>()
            );
        }
    }

    fn check_busy(&self, block: Ref<Block>) {
        let data = block.data.get();
        assert_eq!(protocol::follow(&block.owner), data.start.bits());
        assert!(
            block.span.get().start < data.start
                && data.end() + 8 <= block.room_end(self.ground.space.page)
        );
        // SAFETY: a busy block, which no thread is using.
        assert_eq!(unsafe { self.canaries.damage(data) }, 0);
    }
}

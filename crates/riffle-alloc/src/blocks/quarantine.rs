//! Freed blocks, each waiting for a random number of later frees.

use super::{Block, Pool};
use crate::addr::MIB;
use crate::ground::{Ground, List, Ref, Store};

/// Past this much address space, waits are cut short.
const MOST_BYTES: usize = 512 * MIB;

/// A wheel with a list for each of the coming frees.
pub struct Quarantine {
    wheel: &'static mut [List<Block>],
    now: usize,
    /// The length of the blocks in it.
    pub bytes: usize,
}

impl Quarantine {
    pub fn new(ground: &Ground, store: &mut Store) -> Option<Self> {
        let len = ground.options.block_delay() + ground.options.block_spread();
        let at = store.permanent(&ground.space, len * size_of::<List<Block>>())?;
        // SAFETY: ours for good, and zero bytes are empty lists.
        let wheel = unsafe { core::slice::from_raw_parts_mut(at.ptr(), len) };
        Some(Self { wheel, now: 0, bytes: 0 })
    }

    fn ahead(&self, frees: usize) -> usize {
        let index = self.now + frees;
        index.checked_sub(self.wheel.len()).unwrap_or(index)
    }

    /// Takes in a delayed block, and releases those whose wait this ends.
    pub fn admit(&mut self, ground: &Ground, pool: &mut Pool, block: Ref<Block>) {
        self.bytes += block.len();
        self.turn(ground, pool);
        while self.bytes > MOST_BYTES {
            self.turn(ground, pool);
        }
        let wait = ground.options.block_delay() + pool.random.below(ground.options.block_spread());
        self.wheel[self.ahead(wait)].push_back(block);
    }

    fn turn(&mut self, ground: &Ground, pool: &mut Pool) {
        self.now = self.ahead(1);
        while let Some(block) = self.wheel[self.now].pop_front() {
            self.bytes -= block.len();
            pool.release(ground, block);
        }
    }

    /// Releases every block now.
    pub fn drain(&mut self, ground: &Ground, pool: &mut Pool) {
        (0..self.wheel.len()).for_each(|_| self.turn(ground, pool));
    }

    #[cfg(any(test, fuzzing))]
    pub fn check(&self, pool: &Pool) {
        let is_delayed = |block: &Ref<Block>| block.role.get() == super::Role::Delayed;
        let waiting = || self.wheel.iter().flat_map(List::iter);
        assert!(waiting().all(|block| is_delayed(&block)));
        assert_eq!(waiting().count(), pool.blocks().filter(is_delayed).count());
    }
}

//! Guarded blocks: each has pages of its own between guard pages, which fault once it is freed, and
//! the stacks of its allocation and free are kept. `profile=debug` guards every block, and `sample`
//! a few. It shares nothing with the main heap, which serves the rest.

mod alignment;
mod blocks;
mod faults;
mod history;
mod pool;
mod slack;
mod slots;

pub use blocks::Request;

use crate::addr::{Addr, KIB, MIB, Span};
use crate::options::{Options, Profile};
use crate::os;
use crate::random::Random;
use crate::report::{History, Stack};
use crate::sync::Mutex;
use crate::system::{is_readable, probe_by_advice, reserved};
use core::sync::atomic::Ordering::Relaxed;
use history::Stacks;
use pool::Pool;
use slack::Slack;
use slots::{Flag, Slot, Slots, State};

/// The kernel's default for `vm.max_map_count`.
const USUAL_MAPPINGS: usize = 65_530;
const LEAST_DELAY: usize = 32;

/// Settings and keys. Nothing here changes, so that it can be made read-only.
pub struct Guarded {
    slots: Slots,
    stacks: Stacks,
    slack: Slack,
    pool: &'static Mutex<Pool>,
    /// 0 if all blocks are guarded.
    sample: usize,
    sizes: (usize, usize),
    budget: usize,
    most_mappings: usize,
    partitions: usize,
    /// In samples.
    delay: usize,
    isolate_sizes: bool,
    size_check: bool,
    kind_check: bool,
    at_front: bool,
    is_exact: bool,
}

/// The block nearest to an address.
pub struct Found {
    pub block: Span,
    pub is_live: bool,
}

impl Guarded {
    #[cold]
    #[inline(never)]
    pub fn new(options: &Options, mut random: Random) -> Option<Self> {
        let guards_all = options.profile == Profile::Debug;
        // As many as the main heap can have, with those for types that hold pointers.
        let partitions = if guards_all { 1 } else { 2 * options.partitions };
        let budget = options.guard_budget;
        // Twice for the guard pages, and twice so that half of the slots can wait.
        let for_budget = budget.min(1 << 30).saturating_mul(4);
        let (area, fewest) = match guards_all {
            true => (usize::try_from(1_u64 << 37).ok()?, 4),
            false => (for_budget.max(partitions * MIB), 2 * partitions),
        };
        let slots = Slots::place(os::page_size(), area, fewest, guards_all, &mut random)?;
        // The ring is mapped whole, so it counts against limits that the program may set later.
        let words = match guards_all {
            true => (reserved::most_addresses() / 4096).clamp(32 * KIB, 2 * MIB),
            false => (budget / 256).clamp(32 * KIB, 256 * KIB),
        };
        if !guards_all {
            probe_by_advice();
        }
        let slack = Slack { keys: [random.word(), random.word()], nul_check: options.nul_check };
        let pool = reserved::map_lazily(size_of::<Mutex<Pool>>())?.ptr::<Mutex<Pool>>();
        // SAFETY: mapped just now, for good.
        let pool = unsafe {
            pool.write(Mutex::new(Pool::new(random)));
            &*pool
        };
        Some(Self {
            slots,
            stacks: Stacks::new(1 << words.ilog2())?,
            slack,
            pool,
            sample: if guards_all { 0 } else { options.sample },
            sizes: options.guard_sizes,
            budget,
            // Each splits one off its neighbours, and half are left to the program.
            most_mappings: guards_all
                .then(reserved::most_mappings)
                .flatten()
                .unwrap_or(USUAL_MAPPINGS)
                / 4,
            partitions,
            delay: options.delay.div_ceil(options.sample.max(1)).max(LEAST_DELAY),
            isolate_sizes: options.isolate_sizes,
            size_check: options.size_check,
            kind_check: options.kind_check,
            at_front: options.guard_front,
            is_exact: options.guard_exact,
        })
    }

    /// The addresses of every guarded block and its guards.
    #[inline(always)]
    pub fn range(&self) -> Span {
        self.slots.range
    }

    /// Whether `at` is among the guarded blocks, and not in a mapping that someone else has put in
    /// their range. Takes no lock, and makes a system call only for those and for mistakes.
    #[inline(always)]
    pub fn holds(&self, at: Addr) -> bool {
        self.range().contains(at) && !self.is_foreign(at)
    }

    #[inline(never)]
    fn is_foreign(&self, at: Addr) -> bool {
        let is_ours = |at: Addr| {
            self.slots.holding(at).is_some_and(|slot| {
                slot.has(Flag::Marked)
                    || slot.has(Flag::Retired)
                    || slot.is_in_use() && self.slots.pages(slot).contains(at)
            })
        };
        // A pointer may rest just past its block.
        !is_ours(at) && !is_ours(at - 1) && is_readable(at)
    }

    #[inline]
    pub fn guards_all(&self) -> bool {
        self.sample == 0
    }

    #[inline]
    pub fn guards_size(&self, size: usize) -> bool {
        (self.sizes.0..=self.sizes.1).contains(&size)
    }

    /// Which of the allocations to come is the next sample, from 1.
    pub fn draw_gap(&self) -> usize {
        self.pool.lock().random.below(2 * self.sample - 1) + 1
    }

    /// Takes no lock, like the next two.
    pub fn find(&self, at: Addr) -> Option<Found> {
        self.slots
            .nearest(at)
            .map(|slot| Found { block: slot.block(), is_live: slot.state() == State::Live })
    }

    /// How many bytes from `at` on belong to a live block.
    #[inline(never)]
    pub fn bytes_left(&self, at: Addr) -> usize {
        let block =
            self.slots.holding(at).filter(|slot| slot.state() == State::Live).map(Slot::block);
        block.filter(|block| block.contains(at)).map_or(0, |block| block.end() - at)
    }

    /// Of the block nearest to `at`.
    pub fn history_at(&self, at: Addr) -> History {
        self.slots.nearest(at).map(|slot| self.history(slot)).unwrap_or_default()
    }

    fn history(&self, slot: Slot) -> History {
        let is_freed = slot.state() != State::Live;
        History {
            freed: is_freed.then(|| self.stacks.unpack(slot.record.freed.load(Relaxed))),
            allocated: Some(self.stacks.unpack(slot.record.allocated.load(Relaxed))),
        }
    }

    /// The bytes in live blocks' pages, now and at most.
    pub fn bytes(&self) -> (usize, usize) {
        let pool = self.pool.lock();
        (pool.bytes, pool.peak)
    }

    /// Where the two figures of [`Self::bytes`] lie.
    pub fn places_of_bytes(&self) -> [Addr; 2] {
        let offsets = [core::mem::offset_of!(Pool, bytes), core::mem::offset_of!(Pool, peak)];
        offsets.map(|offset| Addr::of(self.pool.data_ptr()) + offset)
    }

    fn live_slots(&self) -> impl Iterator<Item = Slot> {
        let slots = (0..self.slots.classes).flat_map(move |class| {
            let used = self.pool.lock().used(class);
            (0..used).map(move |index| self.slots.get(class, index))
        });
        slots.filter(|slot| slot.state() == State::Live)
    }

    /// Each live block, with its pages.
    pub fn live_blocks(&self) -> impl Iterator<Item = (Span, Span)> {
        self.live_slots().map(|slot| (slot.block(), self.slots.pages(slot)))
    }

    /// Each live block, with what [`Self::stack_of`] takes.
    pub fn live_origins(&self) -> impl Iterator<Item = (Span, u64)> {
        self.live_slots().map(|slot| (slot.block(), slot.record.allocated.load(Relaxed)))
    }

    /// Where a block was allocated. It is empty if that has been forgotten.
    pub fn stack_of(&self, origin: u64) -> Stack {
        self.stacks.unpack(origin).stack
    }

    pub fn is_locked(&self) -> bool {
        self.pool.is_locked()
    }

    pub fn before_fork(&self) {
        let mut pool = self.pool.lock();
        pool.child_key = pool.random.key();
        core::mem::forget(pool);
    }

    /// # Safety
    /// This thread called [`Self::before_fork`].
    pub unsafe fn after_fork(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.pool.force_unlock() };
    }

    pub fn become_child(&self) {
        let pool = &mut *self.pool.lock();
        pool.random = Random::new(pool.child_key);
    }
}

//! What a thread allocates from and frees to without a lock: a stack for each bin, and one quarantine.

use super::Bin;
use super::class::CLASSES;
use super::quarantine::{BATCH, Place, Quarantine};
use super::slab::set_bits;
use super::stack::Stack;
use crate::addr::Addr;
use crate::context::Context;
use crate::os::AtomicU64;
use crate::random::{Roll, Rolls};
use crate::sync::Affinity;
use crate::tracking::Tracker;
use crate::vm::{Linked, Links, MOST_PARTITIONS, Ref};
use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

/// How many refills, batches of frees and calls for larger blocks come between two patrols.
const PATROL_EVERY: usize = 256;

/// The pace at which stacks are inspected: this many frees for each slot, and for each stack.
const FREES_PER_SLOT: usize = 16;
const FREES_PER_STACK: usize = 64;

/// The calling thread's own cache, if it has one. Only that thread may pass it.
pub type OwnCache = Option<Ref<ThreadCache>>;

/// Held by one thread at a time: its own, or whichever has locked a shared one. The stacks follow
/// the record, and then the quarantine's places. Only those that are used take memory.
#[repr(C, align(64))]
pub struct ThreadCache {
    pub(super) quarantine: Quarantine,
    /// The longest slot that the quarantine has been charged for, and that or `SHORT` if less.
    pub(super) longest_admitted: Cell<usize>,
    pub(super) longest_inline: Cell<usize>,
    /// For how many more patrols its thread uses a shared cache.
    pub(super) sharing_for: Cell<usize>,
    pub(super) allocation_rolls: Rolls,
    pub(super) other_rolls: Rolls,
    /// Whether `allocation_rolls` end at the allocation that is to be sampled.
    stops_at_sample: Cell<bool>,
    /// How many allocations come between the end of `allocation_rolls` and the next that is offered for
    /// tracking.
    until_offer: Cell<usize>,
    slow_calls: Cell<usize>,
    /// What its open stacks could hold, in bytes.
    pub(super) stack_bytes: Cell<usize>,
    /// Whose slabs it draws on.
    pub(super) arena: Cell<usize>,
    /// In its place, under the option `scan`.
    pub(super) slab_affinity: Affinity,
    pub(super) shared_affinity: Affinity,
    pub large_affinity: Affinity,
    /// How often its holder has patrolled, and where a patrol of it goes on.
    pub(super) patrols: Cell<usize>,
    pub(super) next_place: Cell<usize>,
    pub(super) watched: Cell<usize>,
    pub(super) watched_fingerprint: Cell<usize>,
    pub(super) last_inspected: Cell<usize>,
    batches_until_inspection: Cell<usize>,
    links: Links<ThreadCache>,
    /// The cache that was made before it.
    pub(super) older: Cell<Addr>,
    /// For each partition, a bit for each class whose stack is open. Statistics read them.
    pub(super) open: [AtomicU64; MOST_PARTITIONS],
}

impl Linked for ThreadCache {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl ThreadCache {
    fn places_offset(context: &Context) -> usize {
        size_of::<Self>() + Bin::count(context) * size_of::<Stack>()
    }

    pub(super) fn length(context: &Context) -> usize {
        Self::places_offset(context) + Quarantine::capacity(&context.options) * size_of::<Place>()
    }

    /// Built in place, as a thread's stack may be small.
    ///
    /// # Safety
    /// `at` is zeroed metadata of [`Self::length`].
    pub(super) unsafe fn place(context: &Context, at: Addr) -> Ref<Self> {
        let cache = at.ptr::<Self>();
        // SAFETY: zero bytes are closed stacks, empty links and no charge.
        unsafe {
            let quarantine = Quarantine::new(&context.options, at + Self::places_offset(context));
            (&raw mut (*cache).quarantine).write(quarantine);
            (&raw mut (*cache).allocation_rolls).write(Rolls::new(context.new_key()));
            (&raw mut (*cache).other_rolls).write(Rolls::new(context.new_key()));
        }
        // SAFETY: whole now.
        let cache = unsafe { Ref::<Self>::at(at) };
        if let Some(tracker) = &context.tracker {
            // As if from the middle of a gap, so that the first allocations are no likelier than others.
            cache.until_offer.set(cache.draw_gap(tracker).min(cache.draw_gap(tracker)));
        }
        cache
    }

    fn draw_gap(&self, tracker: &Tracker) -> usize {
        self.other_rolls.below(2 * tracker.small_one_in() - 1)
    }

    /// For an allocation that has left the fast path. `one_in` is the option `sample`, or zero. Also says
    /// whether to offer the block to the tracker.
    #[inline]
    pub(super) fn roll_for_allocation(&self, context: &Context, one_in: usize) -> (Roll, bool) {
        if let Some(roll) = self.allocation_rolls.peek() {
            self.allocation_rolls.advance();
            return (roll, false);
        }
        // The rolls run out at the next sample or offer, so that the fast path need count nothing.
        let draw = || self.other_rolls.below(one_in);
        let mut sampled = match one_in {
            0 => None,
            1..2048 => (0..Rolls::MOST).find(|_| draw() == 0),
            _ => Some(draw()).filter(|&first| first < Rolls::MOST),
        };
        let (mut count, mut is_offered) = (sampled.unwrap_or(Rolls::MOST), false);
        if let Some(tracker) = &context.tracker {
            is_offered = self.until_offer.get() == 0;
            let gap = if is_offered { self.draw_gap(tracker) } else { self.until_offer.get() - 1 };
            // The allocation that is offered draws for itself, and must not have two chances.
            sampled = sampled.filter(|&sampled| sampled < gap);
            count = count.min(gap);
            self.until_offer.set(gap - count);
        }
        self.stops_at_sample.set(sampled.is_some());
        self.allocation_rolls.refill(count);
        (self.other_rolls.one(), is_offered)
    }

    /// For an allocation that has left the fast path: true for about one in `one_in` of all.
    pub fn is_sample_due(&self, one_in: usize) -> bool {
        (self.allocation_rolls.peek().is_none() && self.stops_at_sample.take())
            || self.other_rolls.below(one_in) == 0
    }

    /// Counts towards the next patrol.
    #[inline(always)]
    pub fn note_slow_call(&self) {
        self.slow_calls.update(|calls| calls.wrapping_add(1));
    }

    #[inline(always)]
    pub fn is_patrol_due(&self) -> bool {
        self.slow_calls.get() >= PATROL_EVERY
    }

    pub(super) fn call_patrol(&self) {
        self.slow_calls.set(PATROL_EVERY);
    }

    #[inline(always)]
    pub fn is_sharing(&self) -> bool {
        self.sharing_for.get() > 0
    }

    /// Returns how many patrols there have been.
    pub fn start_patrol(&self) -> usize {
        self.slow_calls.set(0);
        self.patrols.replace(self.patrols.get().wrapping_add(1))
    }

    /// Counts a batch of frees.
    #[inline(always)]
    pub(super) fn is_inspection_due(&self) -> bool {
        self.batches_until_inspection.update(|batches| batches.saturating_sub(1));
        self.batches_until_inspection.get() == 0
    }

    pub(super) fn note_inspection(&self, slots: usize) {
        self.batches_until_inspection.set((FREES_PER_STACK + slots * FREES_PER_SLOT) / BATCH);
    }

    pub(super) fn note_open(&self, bin: Bin, is_open: bool) {
        let (open, class) = (&self.open[bin.partition().index()], bin.class().index());
        open.store(open.load(Relaxed) & !(1 << class) | u64::from(is_open) << class, Relaxed);
    }

    /// The bins from `first` on whose stacks are open, in order.
    fn open_bins_from(&self, context: &Context, first: usize) -> impl Iterator<Item = Bin> {
        (first / CLASSES..context.partitions.count()).flat_map(move |partition| {
            let skipped = first.saturating_sub(partition * CLASSES);
            let bits = self.open[partition].load(Relaxed) >> skipped << skipped;
            set_bits(bits).map(move |class| Bin::at(partition * CLASSES + class))
        })
    }

    pub(super) fn open_bins(&self, context: &Context) -> impl Iterator<Item = Bin> {
        self.open_bins_from(context, 0)
    }

    /// Goes round the open bins. `last` keeps the place.
    pub(super) fn next_open_bin(&self, context: &Context, last: &Cell<usize>) -> Option<Bin> {
        let next = self.open_bins_from(context, last.get() + 1).next();
        next.or_else(|| self.open_bins(context).next()).inspect(|bin| last.set(bin.index()))
    }
}

impl Ref<ThreadCache> {
    /// Makes every later choice independent of what was known before.
    pub(super) fn reseed(self, context: &Context) {
        self.allocation_rolls.reseed(context.new_key());
        self.other_rolls.reseed(context.new_key());
        if context.options.scan {
            for bin in self.open_bins(context) {
                self.stack(bin).set_next_roll(self.other_rolls.one());
            }
        }
    }

    #[inline(always)]
    pub(super) fn stack(self, bin: Bin) -> &'static Stack {
        // SAFETY: there is one for each bin, for good.
        unsafe { &*self.extra().ptr::<Stack>().add(bin.index()) }
    }
}

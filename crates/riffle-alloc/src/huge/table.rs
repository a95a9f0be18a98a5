//! The records of huge blocks, the mappings that are kept for reuse, and where new ones go.
//! It makes no system call for a block: its callers do, without the lock.

use super::block::{Age, Donors, Lengths, PAD_CHOICES, Place};
use super::{HugeBlock, Index, MOST_MAPPINGS};
use crate::addr::{Addr, MIB, Span, round_up};
use crate::block::{Quarantine, Recent, Request};
use crate::context::Context;
use crate::options::Options;
use crate::os;
use crate::random::Random;
use crate::vm::{HUGE_PAGE, List, Partition, Records, Ref, STRIDE, Windows};

/// From a page to past the longest mapping that is kept.
const LENGTHS: usize = 14 * 16;
/// How many steps longer than needed a kept mapping may be, if it is cold and if it is warm.
const LEEWAY: [usize; 2] = [2, 8];
/// How many donors to look through for whole huge pages.
const DONOR_SEARCH: usize = 16;

/// A body that is to be mapped.
#[derive(Clone, Copy)]
pub struct Shape {
    pub len: usize,
    pub align: usize,
    /// An offset that should start a huge page. Pages that keep theirs move a page table at a time.
    pub huge_page_at: usize,
    /// How many unused addresses to leave after it.
    pub gap: usize,
}

impl Shape {
    /// For the pages of `body`.
    pub fn like(body: Span, len: usize) -> Self {
        Self { len, align: 1, huge_page_at: body.start.align_up(HUGE_PAGE) - body.start, gap: 0 }
    }

    /// With a gap to grow into, which is not mapped and so costs nothing.
    pub fn growing(self, grows: bool) -> Self {
        let gap = if grows && usize::BITS == 64 {
            self.len.saturating_mul(15).min(1024 * MIB)
        } else {
            0
        };
        Self { gap, ..self }
    }
}

pub struct Table {
    pub random: Random,
    pub recent: Recent,
    index: Ref<Index>,
    records: Records,
    spare_records: List<HugeBlock>,
    /// How many records are not spare.
    taken: usize,
    /// For each partition, where in its window the next mapping goes.
    cursors: &'static mut [usize],
    quarantine: Quarantine<HugeBlock>,
    /// By partition, warmth and length.
    ready: &'static mut [List<HugeBlock>],
    /// All that are in quarantine or ready.
    kept: List<HugeBlock, Age>,
    /// Newest first.
    donors: List<HugeBlock, Donors>,
    kept_count: usize,
    kept_space: usize,
    /// Bytes of memory behind kept mappings.
    pub idle: usize,
    /// The part of that which is in quarantine.
    pub quarantined: usize,
}

/// The address space that kept mappings may take.
fn kept_space(options: &Options) -> usize {
    if usize::BITS < 64 { 64 * MIB } else { (options.mean_wait() * 4 * MIB).max(768 * MIB) }
}

fn ready_list(partition: Partition, is_warm: bool, step: usize) -> usize {
    (2 * partition.index() + usize::from(is_warm)) * LENGTHS + step.min(LENGTHS - 1)
}

impl Table {
    #[cold]
    pub fn create(
        context: &Context,
        index: Ref<Index>,
        random: Random,
    ) -> Option<&'static mut Self> {
        let (space, partitions) = (&context.space, context.partitions.count());
        let mut records = Records::new();
        let at = records.permanent(space, size_of::<Self>())?;
        let table = Self {
            random,
            index,
            // SAFETY: zero is a number.
            cursors: unsafe { records.array(space, partitions) }?,
            quarantine: Quarantine::new(context, &mut records)?,
            recent: Recent::new(space, &mut records)?,
            ready: records.lists(space, 2 * partitions * LENGTHS)?,
            records,
            spare_records: List::new(),
            taken: 0,
            kept: List::new(),
            donors: List::new(),
            kept_count: 0,
            kept_space: 0,
            idle: 0,
            quarantined: 0,
        };
        // SAFETY: set aside above, for good.
        unsafe {
            at.ptr::<Self>().write(table);
            Some(&mut *at.ptr())
        }
    }

    /// How many blocks the program holds, or is about to.
    pub fn live(&self) -> usize {
        self.taken - self.kept_count
    }

    pub fn is_full(&self) -> bool {
        self.taken == MOST_MAPPINGS
    }

    /// A record for a new mapping, which the index has room for.
    pub fn take_record(&mut self, context: &Context) -> Option<Ref<HugeBlock>> {
        (!self.is_full()).then_some(())?;
        let new = || self.records.create(&context.space, HugeBlock::new(), 0);
        self.spare_records.pop_front().or_else(new).inspect(|_| self.taken += 1)
    }

    /// `block` is in no list, nor in the index.
    pub fn return_record(&mut self, block: Ref<HugeBlock>) {
        self.spare_records.push_front(block);
        self.taken -= 1;
    }

    pub fn enter(&mut self, block: Ref<HugeBlock>) {
        self.index.insert(block);
    }

    /// Before its addresses may become anybody's.
    pub fn withdraw(&mut self, block: Ref<HugeBlock>) {
        self.index.remove(block);
    }

    pub fn draw_pad(&mut self) -> usize {
        self.random.below(PAD_CHOICES)
    }

    /// Where a mapping for a body of `len` should start, and the random length of its first guard.
    /// The partition has not used these addresses for as long as its window allows.
    pub fn draw_place(
        &mut self,
        context: &Context,
        partition: Partition,
        Shape { len, align, huge_page_at, gap }: Shape,
    ) -> (Addr, usize) {
        let (window, page) = (context.windows.huge(partition), context.space.page);
        let front = (1 + self.random.below((len / 32 / page).clamp(4, 32))) * page;
        let total = context.space.length_for(front, len, align).saturating_add(gap);
        if total > window.len / 2 {
            return (Addr::NULL, front);
        }
        let phase = [HUGE_PAGE, STRIDE].into_iter().find(|&unit| len >= unit).unwrap_or(page);
        let from = |at: Addr| {
            Span::new((at + front + huge_page_at).align_up(phase) - huge_page_at - front, total)
        };
        let cursor = &mut self.cursors[Windows::number(partition)];
        let mut place = from(window.start + *cursor);
        for _ in 0..=MOST_MAPPINGS {
            place = match self.index.obstacle(place, page) {
                _ if place.end() > window.end() => from(window.start),
                Some(obstacle) => from(obstacle.end()),
                None => break,
            };
        }
        *cursor = round_up(place.end() - window.start, os::MAPPING_UNIT) % window.len;
        (place.start, front)
    }

    /// Takes back a place that the OS refused: requests that fail must not bring the cursor round
    /// to freed blocks.
    pub fn undraw_place(&mut self, context: &Context, partition: Partition, place: Span) {
        let (window, cursor) =
            (context.windows.huge(partition), &mut self.cursors[Windows::number(partition)]);
        if window.contains(place.start)
            && Span::new(place.end(), os::MAPPING_UNIT).contains(window.start + *cursor)
        {
            *cursor = place.start - window.start;
        }
    }

    /// Moves each cursor on by a random distance.
    pub fn scatter(&mut self, context: &Context) {
        let (page, window) = (context.space.page, context.windows.huge(Partition::FIRST).len);
        for cursor in self.cursors.iter_mut() {
            *cursor =
                (*cursor + self.random.below((window / page / 64).min(1 << 16)) * page) % window;
        }
    }

    /// A kept mapping that suits `request`.
    pub fn take_ready(
        &mut self,
        context: &Context,
        request: Request,
        warm: bool,
    ) -> Option<Ref<HugeBlock>> {
        let least = Lengths::below(request.huge_len(context.space.page));
        let block = (least..=least + LEEWAY[usize::from(warm)]).find_map(|step| {
            let list = &mut self.ready[ready_list(request.partition, warm, step)];
            // One that does not suit makes way for the others.
            list.turn().filter(|block| block.start_for(request, 0).is_some())
        })?;
        self.take_kept(block);
        Some(block)
    }

    /// The newest kept mapping, of any partition, whose spare pages end in a whole `unit`.
    pub fn donor(&self, unit: usize) -> Option<Ref<HugeBlock>> {
        let gives = |spare: Span| spare.len >= unit && spare.end().is_aligned(unit);
        self.donors.iter().take(DONOR_SEARCH).find(|block| gives(block.spare_pages()))
    }

    fn make_ready(&mut self, block: Ref<HugeBlock>) {
        let step = Lengths::below(block.body().len);
        let list = ready_list(block.header.partition.get(), block.is_warm(), step);
        block.place.set(Place::Ready(list));
        match block.is_exposed.get() {
            true => self.ready[list].push_back(block),
            // The newest is the likeliest to be in the cache.
            false => self.ready[list].push_front(block),
        }
    }

    /// Counts the program's free of `data`, which ends some waits.
    pub fn note_free(&mut self, data: Span) {
        self.recent.note(data);
        let mut due = self.quarantine.advance();
        while let Some(block) = due.pop_front() {
            self.quarantined -= block.resident();
            self.make_ready(block);
        }
    }

    /// Keeps the mapping of a block that has been freed and cleared.
    pub fn keep(&mut self, context: &Context, block: Ref<HugeBlock>) {
        if block.is_exposed.get() {
            // The longest blocks have fewer waits to draw from, or none would be kept to the end.
            let options = &context.options;
            let affordable =
                (kept_space(options) / block.len()).saturating_sub(options.least_wait());
            let wait = self.random.below(options.wait_choices().min(affordable.max(16)));
            let ticket = self.quarantine.admit(block, options.least_wait() + wait);
            block.place.set(Place::Quarantine(ticket));
            self.quarantined += block.resident();
        } else {
            self.make_ready(block);
        }
        if !block.spare_pages().is_empty() {
            self.donors.push_front(block);
        }
        self.kept.push_back(block);
        self.kept_count += 1;
        self.kept_space += block.len();
        self.idle += block.resident();
    }

    fn take_kept(&mut self, block: Ref<HugeBlock>) {
        match block.place.replace(Place::Held) {
            Place::Quarantine(ticket) => {
                self.quarantine.remove(block, ticket);
                self.quarantined -= block.resident();
            }
            Place::Ready(list) => self.ready[list].remove(block),
            Place::Held => return,
        }
        if !block.spare_pages().is_empty() {
            self.donors.remove(block);
        }
        self.kept.remove(block);
        self.kept_count -= 1;
        self.kept_space -= block.len();
        self.idle -= block.resident();
    }

    pub fn keeps_too_many(&self, context: &Context) -> bool {
        let wait = context.options.mean_wait();
        self.kept_count > (4 * wait).clamp(256, MOST_MAPPINGS / 4)
            || self.kept_space > kept_space(&context.options)
    }

    /// The oldest kept mapping, if possible of those that have left the quarantine.
    pub fn oldest(&self) -> Option<Ref<HugeBlock>> {
        self.kept.iter().find(|block| !block.is_quarantined()).or(self.kept.front())
    }

    /// Withdraws a kept mapping, for the caller to unmap. That ends no wait early: the addresses
    /// are not asked for again.
    pub fn evict(&mut self, block: Ref<HugeBlock>) {
        self.take_kept(block);
        self.withdraw(block);
    }

    pub fn kept(&self) -> impl Iterator<Item = Ref<HugeBlock>> {
        self.kept.iter()
    }

    /// Panics unless the counts, the lists and the index agree.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) {
        let blocks: std::vec::Vec<_> = self.index.blocks().collect();
        assert!(blocks.is_sorted_by(|a, b| a.body().end() < b.body().start));
        assert!(blocks.iter().all(|&block| self.index.find(block.body().end() - 1) == Some(block)));
        assert_eq!(blocks.len(), self.taken);
        let listed = self.quarantine.iter().chain(self.ready.iter().flat_map(List::iter)).count();
        let kept = blocks.iter().filter(|block| block.place.get() != Place::Held).count();
        assert_eq!([listed, kept, self.kept().count()], [self.kept_count; 3]);
        assert_eq!(self.idle, self.kept().map(|block| block.resident()).sum::<usize>());
        assert_eq!(self.quarantined, self.quarantine.iter().map(|it| it.resident()).sum::<usize>());
        assert_eq!(self.kept_space, self.kept().map(|block| block.len()).sum::<usize>());
    }
}

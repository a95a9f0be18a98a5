//! The records of huge blocks, the mappings that are kept for reuse, and where new ones go.

use super::index::Index;
use super::record::{Age, Made, PAD_CHOICES, Standing};
use super::vacated::Vacated;
use super::{HugeBlock, MOST_MAPPINGS};
use crate::addr::{Addr, KIB, MIB, Span, round_up};
use crate::block::{Quarantine, Recent, Request};
use crate::context::Context;
use crate::options::Options;
use crate::os;
use crate::random::Random;
use crate::retention::Usage;
use crate::vm::{HUGE_PAGE, List, Partition, Records, Ref, Windows};

/// How many ready mappings to look through for the best.
const SEARCH: usize = 128;
/// The least that a mapping which waits for a scan counts as, since only so many are kept.
const LEAST_BACKLOG: usize = 32 * KIB;

pub struct Table {
    pub recent: Recent,
    /// `used` counts the bodies of live blocks, and `idle` the memory behind kept mappings.
    pub usage: Usage,
    random: Random,
    /// None unless the option `scan` is on.
    pub vacated: Option<Vacated>,
    records: Records,
    /// Every record, in an order that never changes.
    pub made: List<HugeBlock, Made>,
    spare_records: List<HugeBlock>,
    /// How many records are not spare.
    taken: usize,
    /// For each partition, where in its window the next mapping goes.
    cursors: &'static mut [usize],
    quarantine: Quarantine<HugeBlock>,
    /// Newest first, as that is the likeliest to be in the cache.
    ready: List<HugeBlock>,
    /// All that are in quarantine or ready.
    kept: List<HugeBlock, Age>,
    kept_count: usize,
    kept_space: usize,
}

/// The address space that kept mappings may take.
fn kept_space(options: &Options) -> usize {
    if usize::BITS < 64 { 64 * MIB } else { (options.mean_wait() * 4 * MIB).max(768 * MIB) }
}

/// What it would cost `block` to serve `request`, in bytes of page faults or their like.
fn cost(context: &Context, block: Ref<HugeBlock>, request: Request) -> Option<usize> {
    let (page, len, resident) = (context.space.page, block.body().len, block.resident());
    let needed = request.huge_len(page);
    (block.standing.get() == Standing::Clear).then_some(())?;
    // Longer, a mapping with huge pages could take far more memory than its block is written.
    let may_move = !block.is_exposed.get()
        && !block.has_huge_pages.get()
        && request.align <= page
        && len / 2 <= needed;
    let waste = match block.suits(request, page) {
        true => (len - needed) / 8,
        false => may_move.then(|| resident.saturating_sub(needed) + 4 * page)?,
    };
    // A call site gets back its own, so that one which writes little wastes no pages of another's.
    Some(match block.site_tag.get() == request.site_tag {
        true if waste == 0 => 0,
        is_own => waste + needed.saturating_sub(resident) + if is_own { 0 } else { needed },
    })
}

impl Table {
    #[cold]
    pub fn create(context: &Context) -> Option<&'static mut Self> {
        let (space, mut records) = (&context.space, Records::new());
        let at = records.permanent(space, size_of::<Self>())?;
        let table = Self {
            random: context.new_stream(),
            // SAFETY: zero is a number.
            cursors: unsafe { records.array(space, context.partitions.count()) }?,
            quarantine: Quarantine::new(context, &mut records)?,
            recent: Recent::new(space, &mut records)?,
            vacated: match context.marks {
                Some(_) => Some(Vacated::new(context, &mut records)?),
                None => None,
            },
            usage: Usage::default(),
            records,
            made: List::new(),
            spare_records: List::new(),
            taken: 0,
            ready: List::new(),
            kept: List::new(),
            kept_count: 0,
            kept_space: 0,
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

    /// A record for a new mapping, which the index has room for.
    pub fn take_record(&mut self, context: &Context) -> Option<Ref<HugeBlock>> {
        (self.taken < MOST_MAPPINGS).then_some(())?;
        let new = || {
            let block = self.records.create(&context.space, HugeBlock::new(), 0);
            block.inspect(|&block| self.made.push_back(block))
        };
        self.spare_records.pop_front().or_else(new).inspect(|_| self.taken += 1)
    }

    /// `block` is in no list, nor in the index.
    pub fn return_record(&mut self, block: Ref<HugeBlock>) {
        self.spare_records.push_front(block);
        self.taken -= 1;
    }

    pub fn draw_pad(&mut self) -> usize {
        self.random.below(PAD_CHOICES)
    }

    /// Where a mapping should go, and the random length of its first guard. The partition has not used
    /// these addresses for as long as its window allows. The body is as long as `shape`, and lies as
    /// that does among huge pages: pages that keep their place there move a page table at a time.
    pub fn draw_place(
        &mut self,
        context: &Context,
        index: &Index,
        partition: Partition,
        shape: Span,
        align: usize,
    ) -> (Span, usize) {
        let (window, page) = (context.windows.huge(partition), context.space.page);
        let front = (1 + self.random.below((shape.len / 32 / page).clamp(4, 32))) * page;
        let total = context.space.length_for(front, shape.len, align);
        if total > window.len / 2 {
            return (Span::EMPTY, front);
        }
        let unit = if shape.len >= HUGE_PAGE { HUGE_PAGE } else { page };
        let from = |at: Addr| {
            Span::new(
                at + (shape.start.bits().wrapping_sub((at + front).bits()) & (unit - 1)),
                total,
            )
        };
        let cursor = &mut self.cursors[Windows::number(partition)];
        let start = window.start + *cursor;
        let obstacle = |place| {
            index.obstacle(place, page).or_else(|| self.vacated.as_ref()?.obstacle(place, start))
        };
        let (mut place, mut laps) = (from(start), 0);
        while laps < 2 {
            if place.end() > window.end() {
                (place, laps) = (from(window.start), laps + 1);
            } else if let Some(obstacle) = obstacle(place) {
                place = from(obstacle.end());
            } else {
                *cursor = round_up(place.end() - window.start, os::MAPPING_UNIT) % window.len;
                return (place, front);
            }
        }
        (Span::EMPTY, front)
    }

    /// Notes that the addresses of `block` may be about to be unmapped.
    pub fn vacate(&mut self, context: &Context, block: Ref<HugeBlock>) {
        let Some(vacated) = &mut self.vacated else { return };
        vacated.note(context, block.body());
        for (number, cursor) in self.cursors.iter_mut().enumerate().filter(|it| *it.1 > 0) {
            let window = context.windows.huge(Partition::at(number));
            let ahead = vacated.rest_of_cell(window.start + *cursor);
            if !ahead.overlap(block.body()).is_empty() {
                *cursor = (ahead.end() - window.start).min(window.len) % window.len;
            }
        }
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

    /// Takes a new stream, and moves each cursor on by a random distance.
    pub fn reseed(&mut self, context: &Context) {
        self.random = context.new_stream();
        let (page, window) = (context.space.page, context.windows.huge(Partition::FIRST).len);
        for (number, cursor) in self.cursors.iter_mut().enumerate() {
            let start = context.windows.huge(Partition::at(number)).start;
            let to =
                (*cursor + self.random.below((window / page / 64).min(1 << 16)) * page) % window;
            let place = Span::new(start + to, page);
            let obstacle = self.vacated.as_ref().and_then(|it| it.obstacle(place, start + *cursor));
            *cursor = obstacle.map_or(to, |cell| (cell.end() - start).min(window) % window);
        }
    }

    /// The kept mapping that serves `request` at the least cost.
    pub fn best_ready(&self, context: &Context, request: Request) -> Option<Ref<HugeBlock>> {
        context.tunables.may_keep_mapping(request.room).then_some(())?;
        let (mut best, mut least) = (None, usize::MAX);
        for block in self.ready.iter().take(SEARCH) {
            match cost(context, block, request) {
                Some(0) => return Some(block),
                Some(cost) if cost < least => (best, least) = (Some(block), cost),
                _ => {}
            }
        }
        best
    }

    /// Counts the program's free of `data`, which ends some waits.
    pub fn note_free(&mut self, data: Span) {
        self.recent.note(data);
        let mut due = self.quarantine.advance();
        while let Some(block) = due.pop_front() {
            self.usage.quarantined -= block.resident();
            block.ticket.set(None);
            match block.standing.get() {
                Standing::Clear => self.ready.push_front(block),
                Standing::Waiting | Standing::Candidate => self.ready.push_back(block),
            }
        }
    }

    /// Keeps the mapping of a block that has been freed and cleared.
    pub fn keep(&mut self, context: &Context, block: Ref<HugeBlock>) {
        let (options, len) = (&context.options, block.body().len);
        if block.is_exposed.get() {
            // The longest blocks have fewer waits to draw from, or none would be kept to the end.
            let affordable = (kept_space(options) / len).saturating_sub(options.least_wait());
            let wait = self.random.below(options.wait_choices().min(affordable.max(16)));
            block.ticket.set(Some(self.quarantine.admit(block, options.least_wait() + wait)));
            self.usage.quarantined += block.resident();
            if context.marks.is_some() {
                block.standing.set(Standing::Waiting);
                context.backlog.add_block(block.resident().max(LEAST_BACKLOG));
            }
        } else {
            self.ready.push_front(block);
        }
        self.kept.push_back(block);
        self.kept_count += 1;
        self.kept_space += len;
        self.usage.idle += block.resident();
    }

    /// Makes a kept mapping the caller's.
    pub fn take_kept(&mut self, block: Ref<HugeBlock>) {
        match block.ticket.take() {
            Some(ticket) => {
                self.quarantine.remove(block, ticket);
                self.usage.quarantined -= block.resident();
            }
            None => self.ready.remove(block),
        }
        block.standing.set(Standing::Clear);
        self.kept.remove(block);
        self.kept_count -= 1;
        self.kept_space -= block.body().len;
        self.usage.idle -= block.resident();
    }

    pub fn keeps_too_many(&self, context: &Context) -> bool {
        let wait = context.options.mean_wait();
        self.kept_count > (4 * wait).clamp(256, MOST_MAPPINGS / 4)
            || self.kept_space > kept_space(&context.options)
    }

    /// The oldest kept mapping, if possible of those that have left the quarantine.
    pub fn oldest(&self) -> Option<Ref<HugeBlock>> {
        self.ready.iter_from_back().next().or(self.kept.front())
    }

    pub fn kept(&self) -> impl Iterator<Item = Ref<HugeBlock>> {
        self.kept.iter()
    }

    /// Panics unless the counts and the lists agree.
    #[cfg(any(test, fuzzing))]
    pub fn check(&self) {
        let listed = self.quarantine.iter().chain(self.ready.iter()).count();
        assert_eq!([listed, self.kept().count()], [self.kept_count; 2]);
        assert_eq!(self.usage.idle, self.kept().map(|block| block.resident()).sum::<usize>());
        let waiting = self.quarantine.iter().map(|block| block.resident());
        assert_eq!(self.usage.quarantined, waiting.sum::<usize>());
        assert_eq!(self.kept_space, self.kept().map(|block| block.body().len).sum::<usize>());
    }
}

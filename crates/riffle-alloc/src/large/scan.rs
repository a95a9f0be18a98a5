//! The large tier's part in a scan. It tells where its blocks are, and reads none whole: a program may have made some of
//! their pages inaccessible, or never touched them.

use super::region::Region;
use super::{Extent, Large, Pool, State};
use crate::addr::Span;
use crate::call::Call;
use crate::context::Context;
use crate::scan::{Marks, Pass, RECORD_WORK, Tally};
use crate::vm::{List, Ref};

/// How many extents are visited before the lock is let go.
const PIECE: usize = 64;
/// How many bytes of a candidate count as one of work, for its bits.
const BYTES_PER_WORK: usize = 64;

/// An arena's freed blocks that have served their delay.
pub struct Waiting {
    unchosen: List<Extent>,
    candidates: List<Extent>,
    pinned: List<Extent>,
    /// The length of those that have yet to be swept once, before and after the scan chose its own.
    new_bytes: [usize; 2],
    /// Where the reading of the arena goes on.
    pub next_read: Option<Ref<Extent>>,
}

impl Waiting {
    pub fn new() -> Self {
        let [unchosen, candidates, pinned] = [const { List::new() }; _];
        Self { unchosen, candidates, pinned, new_bytes: [0; 2], next_read: None }
    }

    pub fn admit(&mut self, context: &Context, extent: Ref<Extent>) {
        self.unchosen.push_back(extent);
        self.new_bytes[1] += extent.len();
        context.backlog.add_block(extent.len());
    }

    /// The length of those that are likely to be used again soon.
    pub fn unpinned_bytes(&self) -> usize {
        self.new_bytes[0] + self.new_bytes[1]
    }

    #[cfg(any(test, fuzzing))]
    pub fn iter(&self) -> impl Iterator<Item = Ref<Extent>> {
        self.unchosen.iter().chain(self.candidates.iter()).chain(self.pinned.iter())
    }
}

impl Pool {
    pub(super) fn first_extent_after(&self, region: Ref<Region>) -> Option<Ref<Extent>> {
        self.regions.after(region)?.first.get()
    }
}

impl Large {
    /// Does a piece of a pass, or says false at its end. `step` says false at the end of an arena, or
    /// None to end the piece.
    fn visit_pools(
        &self,
        context: &Context,
        (pass, tally): (&mut Pass, &mut Tally),
        mut step: impl FnMut(&mut Pool, bool, &mut Tally) -> Option<bool>,
    ) -> bool {
        pass.advance(self.arenas.used(), |arena, is_first| {
            let piece = |pool: &mut Pool| {
                let mut steps = (0..PIECE).map_while(|index| {
                    tally.work += RECORD_WORK;
                    step(pool, is_first && index == 0, tally)
                });
                steps.all(|has_more| has_more)
            };
            self.with_pool(context, arena, piece).unwrap_or(false)
        })
    }

    /// A piece of making candidates of the blocks that wait.
    pub fn choose(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_pools(context, progress, |Pool { waiting, .. }, _, tally| {
            let next = waiting.pinned.pop_front().or_else(|| waiting.unchosen.pop_front());
            let Some(extent) = next else {
                waiting.new_bytes = [waiting.unpinned_bytes(), 0];
                return Some(false);
            };
            marks.choose(extent.span.get());
            waiting.candidates.push_back(extent);
            tally.work += extent.len() / BYTES_PER_WORK;
            Some(true)
        })
    }

    /// A piece of a pass over the blocks that hold the program's data. `visit` says false to end the piece
    /// before a block.
    fn visit_blocks(
        &self,
        context: &Context,
        progress: (&mut Pass, &mut Tally),
        mut visit: impl FnMut(Span, &mut Tally) -> bool,
    ) -> bool {
        self.visit_pools(context, progress, |pool, is_first, tally| {
            if is_first {
                pool.waiting.next_read = pool.regions.front().and_then(|it| it.first.get());
            }
            let Some(extent) = pool.waiting.next_read else { return Some(false) };
            if extent.state.get() == State::Busy {
                visit(extent.span.get(), tally).then_some(())?;
            }
            let right = extent.right.get().filter(|_| extent.region.block_bytes.get() > 0);
            pool.waiting.next_read = right.or_else(|| pool.first_extent_after(extent.region));
            Some(true)
        })
    }

    /// A piece of listing the blocks. It leaves in `run`, which is empty, some that lie next to each other.
    pub fn list(
        &self,
        context: &Context,
        run: &mut Span,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_blocks(context, progress, |span, _| {
            let joins = run.is_empty() || run.end() == span.start;
            if joins {
                *run = if run.is_empty() { span } else { run.hull(span) };
            }
            joins
        })
    }

    /// For where the system gives no help: a piece of reading the pages that blocks share with their
    /// neighbours, and so have no right to protect.
    pub fn read_edges(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_blocks(context, progress, |span, tally| {
            let pages = span.inner(context.space.page);
            for edge in if pages.is_empty() { [span, Span::EMPTY] } else { span.around(pages) } {
                // SAFETY: see above; the lock keeps them mapped.
                tally.work += unsafe { marks.pin_from(edge) };
            }
            true
        })
    }

    /// A piece of freeing the candidates, but for those that are pinned.
    pub fn sweep(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_pools(context, progress, |pool, _, tally| {
            let Some(extent) = pool.waiting.candidates.pop_front() else {
                pool.waiting.new_bytes[0] = 0;
                return Some(false);
            };
            tally.work += extent.len() / BYTES_PER_WORK;
            if !marks.is_pinned(extent.span.get()) {
                pool.release(context, extent);
                return Some(true);
            }
            // Others are checked as they are used again.
            if extent.warm.get() > 0
                && let Some(mistake) = pool.damage_of(context, extent)
            {
                mistake.report_locked(Call::Sweep);
                // SAFETY: nobody holds it. A trial goes on, and should hear of this once.
                unsafe { context.space.wiper.wipe_sparse(extent.span.get()) };
            }
            pool.waiting.pinned.push_back(extent);
            tally.work += extent.warm.get();
            tally.pinned += extent.len();
            Some(true)
        })
    }
}

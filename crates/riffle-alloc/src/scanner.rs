//! Running the scans that `scan` describes, a step at a time, in whichever thread finds one due.

use crate::addr::{Addr, KIB, MIB, Span};
use crate::block::Figures;
use crate::context::Context;
use crate::huge::{self, Huge};
use crate::large::Large;
use crate::os::inspect::{self, Inspector, Memory};
use crate::scan::{Marks, Pass, Tally};
use crate::small::Small;
use crate::sync::{Guard, Mutex, passes_locks};
use crate::vm::{Entry, GRANULE};

/// A scan begins when this share of the last one's work has begun to wait, so that the time for scans
/// is in proportion to the bytes freed.
const SHARE: usize = 4;
const LEAST_BACKLOG: usize = 2 * MIB;
/// Up to this much, the share is three times that: little memory is at stake, and scans have fixed costs.
const SMALL_PROCESS: usize = 8 * MIB;
/// The work that one call does at most, and what may begin to wait before the next step.
const STEP: usize = 32 * MIB;
const BETWEEN_STEPS: usize = STEP / 16;
/// This much of the stack is the scanner's own, and holds the addresses of candidates.
const OWN_FRAMES: usize = 2 * KIB;

/// What a scan goes over.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub context: &'a Context,
    pub marks: &'a Marks,
    pub small: &'a Small,
    pub large: &'a Large,
    pub huge: &'a Huge,
}

/// In their order. Roots are read last, as pointers pass through stacks on their way between blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Idle = 0,
    ChooseSmall,
    ChooseLarge,
    ReadSmall,
    ReadLarge,
    ReadHuge,
    ReadRoots,
    SweepSmall,
    SweepLarge,
}

/// How far the scan under way has come.
#[derive(Clone, Copy)]
struct Progress {
    stage: Stage,
    pass: Pass,
    place: huge::Place,
    /// The rest of the large blocks or of the root that is being read.
    unread: Span,
    tally: Tally,
    /// It reads nothing, and so frees all its candidates.
    is_blind: bool,
}

/// All zero bytes are valid.
pub struct State {
    progress: Progress,
    /// The backlog's total when the latest scan began.
    began_at: usize,
    /// Of the last scan that has ended.
    last: Tally,
    /// Moves the next scan by up to a quarter, or it would tell when a block comes back.
    jitter: u8,
    scans: usize,
    nanoseconds: u64,
    /// If set, it stands for the rest of the process.
    #[cfg(any(test, fuzzing))]
    only_root: Span,
    inspector: Inspector,
}

/// All zero bytes are a scanner that has yet to be started.
pub struct Scanner(Mutex<State>);

impl Scanner {
    pub fn start(&self, context: &Context) {
        inspect::prepare();
        context.backlog.fall_due_at(LEAST_BACKLOG);
    }

    /// Keeps scans from going on.
    pub fn lock(&self) -> Guard<'_, State> {
        self.0.lock()
    }

    pub fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    /// # Safety
    /// This thread has forgotten the guard of [`Self::lock`].
    pub unsafe fn unlock(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.0.force_unlock() };
    }

    /// Takes the step that is due. If another thread is at one this goes on without, unless that would
    /// let too much wait.
    #[cold]
    #[inline(never)]
    pub fn keep_pace(&self, parts: Parts<'_>) {
        let backlog = &parts.context.backlog;
        let must_wait = || backlog.overdue() >= Some(SMALL_PROCESS);
        // In a crash handler the heap may be in any state.
        if !passes_locks()
            && let Some(mut state) = self.0.try_lock().or_else(|| must_wait().then(|| self.lock()))
            && backlog.overdue().is_some()
        {
            state.step(parts, STEP);
        }
    }

    /// For a program that asks for memory to be given back: takes a step early, if enough waits.
    pub fn trim(&self, parts: Parts<'_>) {
        let mut state = self.lock();
        let is_worth_it = state.backlog(parts) >= state.last.work / SHARE / 4;
        if (is_worth_it && state.backlog(parts) > 0) || state.progress.stage != Stage::Idle {
            state.step(parts, STEP);
        }
    }

    /// When memory has run out: frees all that waits and is not pinned, however long that takes.
    pub fn catch_up(&self, parts: Parts<'_>) {
        let mut state = self.lock();
        state.finish(parts);
        if state.backlog(parts) > 0 || (state.last.pinned > 0 && state.last.work <= STEP) {
            state.step(parts, usize::MAX);
        }
    }

    /// Frees all that waits, if at least `least` bytes were pinned. Says whether it did.
    pub fn give_up(&self, parts: Parts<'_>, least: usize) -> bool {
        let mut state = self.lock();
        state.finish(parts);
        let gives_up = state.last.pinned >= least;
        if gives_up {
            state.progress.is_blind = true;
            state.step(parts, usize::MAX);
        }
        gives_up
    }

    /// Else each child of a process that is about to scan would do so. A line of descendants must
    /// not put it off for ever.
    pub fn become_child(&self, context: &Context) {
        let (state, total) = (self.lock(), context.backlog.total());
        if total.wrapping_sub(state.began_at) / 2 < state.interval() {
            context.backlog.fall_due_at(total.wrapping_add(state.interval()));
        }
    }

    pub fn add_figures(&self, figures: &mut Figures) {
        let state = self.lock();
        (figures.scans, figures.pinned) = (state.scans, state.last.pinned);
        figures.scan_microseconds = (state.nanoseconds / 1000).try_into().unwrap_or(usize::MAX);
    }
}

impl State {
    /// What has begun to wait since the latest scan began.
    fn backlog(&self, parts: Parts<'_>) -> usize {
        parts.context.backlog.total().wrapping_sub(self.began_at)
    }

    /// What may begin to wait before the next step.
    fn interval(&self) -> usize {
        match self.progress.stage {
            Stage::Idle => {
                let work = self.last.work;
                let mean =
                    (work / SHARE).max((work - work / SHARE).clamp(LEAST_BACKLOG, SMALL_PROCESS));
                mean - mean / 4 + mean / 512 * usize::from(self.jitter)
            }
            _ => BETWEEN_STEPS,
        }
    }

    /// Makes `root` stand for the rest of the process. Says whether memory can be read in full here.
    #[cfg(any(test, fuzzing))]
    pub fn confine_to(&mut self, root: Span) -> bool {
        self.only_root = root;
        self.inspector.open(|memory| {
            memory.read(root, &mut |_, _| ());
            memory.is_complete()
        })
    }

    fn finish(&mut self, parts: Parts<'_>) {
        if self.progress.stage != Stage::Idle {
            self.step(parts, usize::MAX);
        }
    }

    /// Does about that much `work` of a scan, and begins one if none is under way.
    #[inline(never)]
    pub fn step(&mut self, parts: Parts<'_>, work: usize) {
        // The caller's registers are here, or saved above.
        let registers = inspect::registers();
        let (backlog, mut from) = (&parts.context.backlog, parts.context.backlog.total());
        if self.progress.stage == Stage::Idle {
            self.began_at = from;
        }
        self.run(parts, registers.as_ref(), work);
        if self.progress.stage == Stage::Idle {
            (from, self.last) = (self.began_at, self.progress.tally);
            self.jitter = parts.context.new_key()[0];
            self.scans += usize::from(!core::mem::take(&mut self.progress.is_blind));
            let expected = 2 * self.interval().min(SMALL_PROCESS);
            parts.context.retention.expect_between_scans(expected, &parts.context.options);
        }
        backlog.fall_due_at(from.wrapping_add(self.interval()));
    }

    #[inline(never)]
    fn run(&mut self, parts: Parts<'_>, registers: &[usize], work: usize) {
        let progress = &mut self.progress;
        if progress.stage == Stage::Idle {
            progress.tally = Tally::default();
        }
        let enough = progress.tally.work.saturating_add(work);
        self.nanoseconds += self.inspector.open(|memory| {
            let began = memory.nanoseconds();
            let mut reader = Reader {
                parts,
                memory,
                registers,
                #[cfg(any(test, fuzzing))]
                only_root: self.only_root,
            };
            while progress.advance(&mut reader)
                && progress.tally.work.saturating_add(reader.memory.effort()) < enough
            {}
            progress.tally.work += memory.effort();
            began.zip(memory.nanoseconds()).map_or(0, |(began, now)| now.saturating_sub(began))
        });
    }
}

impl Progress {
    /// Does a short piece of a scan. False if that ends it.
    fn advance(&mut self, reader: &mut Reader<'_, '_>) -> bool {
        let Parts { context, marks, small, large, huge } = reader.parts;
        let Self { pass, place, unread, tally, .. } = self;
        let has_more = match self.stage {
            Stage::ReadLarge | Stage::ReadRoots if !unread.is_empty() => {
                *unread = Span::between(reader.read(*unread, tally), unread.end());
                true
            }
            Stage::Idle => false,
            Stage::ChooseSmall => small.choose(context, marks, (pass, tally)),
            Stage::ChooseLarge => large.choose(context, marks, (pass, tally)),
            Stage::ReadSmall => small.read(context, marks, (pass, tally)),
            Stage::ReadLarge if reader.memory.reads_anywhere() => {
                large.list(context, unread, (pass, tally))
            }
            Stage::ReadLarge => large.read_edges(context, marks, (pass, tally)),
            Stage::ReadHuge => {
                let rest = huge.unread(context, place);
                rest.inspect(|&rest| place.done += reader.read(rest, tally) - rest.start).is_some()
            }
            Stage::ReadRoots => {
                reader.next_root(unread.end(), tally).inspect(|&root| *unread = root).is_some()
            }
            Stage::SweepSmall => small.sweep(context, marks, (pass, tally)),
            Stage::SweepLarge => large.sweep(context, marks, (pass, tally)),
        };
        if !has_more {
            self.end_stage(reader);
        }
        self.stage != Stage::Idle
    }

    fn end_stage(&mut self, reader: &Reader<'_, '_>) {
        let (Parts { context, marks, huge, .. }, tally) = (reader.parts, &mut self.tally);
        (self.pass, self.place, self.unread) = (Pass::default(), Default::default(), Span::EMPTY);
        self.stage = match self.stage {
            Stage::Idle => {
                marks.fit(&context.space);
                Stage::ChooseSmall
            }
            Stage::ChooseSmall => Stage::ChooseLarge,
            Stage::ChooseLarge => {
                huge.choose(context, marks, tally);
                marks.set_open(!self.is_blind);
                if self.is_blind { Stage::SweepSmall } else { Stage::ReadSmall }
            }
            Stage::ReadSmall => Stage::ReadLarge,
            Stage::ReadLarge => Stage::ReadHuge,
            Stage::ReadHuge => Stage::ReadRoots,
            Stage::ReadRoots => {
                pin_from(marks, reader.registers);
                marks.set_open(false);
                Stage::SweepSmall
            }
            Stage::SweepSmall => Stage::SweepLarge,
            Stage::SweepLarge => {
                huge.sweep(context, marks, tally);
                tally.work += marks.clear(&context.space);
                Stage::Idle
            }
        };
    }
}

fn pin_from(marks: &Marks, words: &[usize]) -> usize {
    // SAFETY: a slice.
    unsafe { marks.pin_from(Span::new(Addr::of(words.as_ptr()), size_of_val(words))) }
}

/// Reads what cannot be read in place, as the program may unmap or protect it at any time.
struct Reader<'a, 'b> {
    parts: Parts<'a>,
    memory: &'a mut Memory<'b>,
    /// They lie on the stack, above the scanner's own frames.
    registers: &'a [usize],
    #[cfg(any(test, fuzzing))]
    only_root: Span,
}

impl Reader<'_, '_> {
    /// Reads a front part of `span`, and returns where that ends.
    fn read(&mut self, mut span: Span, tally: &mut Tally) -> Addr {
        let top = Addr::of(self.registers.as_ptr());
        let own = Span::between(top - OWN_FRAMES, top);
        if own.contains(span.start) {
            return top.min(span.end());
        } else if span.contains(own.start) {
            span = Span::between(span.start, own.start);
        }
        self.memory.read(span, &mut |_, words| tally.work += pin_from(self.parts.marks, words))
    }

    /// The next of the program's mappings, or an empty span at the end of one of the heap's.
    fn next_root(&mut self, from: Addr, tally: &mut Tally) -> Option<Span> {
        #[cfg(any(test, fuzzing))]
        if !self.only_root.is_empty() {
            return Some(self.only_root).filter(|root| from <= root.start);
        }
        let root = self.memory.next_root(from)?;
        if let Some(end) = end_of_own(self.parts, root.start, tally) {
            return Some(Span::new(end, 0));
        }
        // Records lie inside a root if their guards are markers, or if it was listed before they came.
        let starts = self.parts.context.space.metadata_bodies().map(|body| body.start);
        let end = starts.filter(|&start| start > root.start).fold(root.end(), Addr::min);
        Some(Span::between(root.start, end))
    }
}

/// If `at` is in one of the heap's mappings, a later address up to which all is the heap's.
fn end_of_own(Parts { context, huge, .. }: Parts<'_>, at: Addr, tally: &mut Tally) -> Option<Addr> {
    // Nothing else fits in a shorter gap between regions.
    const STRIDE: usize = 16 * GRANULE;
    let steps = (0..1024).map(|index| at + index * STRIDE);
    if let Some(last) = steps.take_while(|&at| context.map.get(at) != Entry::NONE).last() {
        tally.work += (last - at) / GRANULE * 4;
        return Some(last + GRANULE);
    }
    let mut metadata = context.space.metadata_bodies().inspect(|_| tally.work += 64);
    huge.end_of_mappings(context, at).or_else(|| metadata.find(|it| it.contains(at)).map(Span::end))
}

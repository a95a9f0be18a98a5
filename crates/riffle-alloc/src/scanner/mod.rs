//! Running the scans that `scan` describes, a step at a time, in whichever thread finds one due.

mod progress;
mod reader;

pub use reader::programs_part;

#[cfg(any(test, fuzzing))]
use crate::addr::Span;
use crate::addr::{Addr, MIB};
use crate::block::Figures;
use crate::context::Context;
use crate::huge::Huge;
use crate::large::Large;
use crate::os::inspect::{self, Inspector};
use crate::peek::{Gauge, Gauges};
use crate::scan::{Marks, Tally};
use crate::small::Small;
use crate::sync::{Guard, Mutex, passes_locks};
use core::mem::offset_of;
use progress::{Progress, Stage};
use reader::Reader;

/// A scan begins when this share of the last one's work has begun to wait, so that the time for scans
/// is in proportion to the bytes freed.
const SHARE: usize = 4;
const LEAST_BACKLOG: usize = 2 * MIB;
/// Up to this much, the share is three times that: little memory is at stake, and scans have fixed costs.
const SMALL_PROCESS: usize = 12 * MIB;
/// With this much more waiting, threads wait for a step that is due.
const MOST_OVERDUE: usize = 8 * MIB;
/// The work that one call does at most, and what may begin to wait before the next step.
const STEP: usize = 32 * MIB;
const BETWEEN_STEPS: usize = STEP / 16;

/// What a scan goes over.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub context: &'a Context,
    pub marks: &'a Marks,
    pub small: &'a Small,
    pub large: &'a Large,
    pub huge: &'a Huge,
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
        let must_wait = || backlog.overdue() >= Some(MOST_OVERDUE);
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

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        let gauge = |offset| Gauge::at(Addr::of(self.0.data_ptr()) + offset);
        gauges.scans = gauge(offset_of!(State, scans));
        gauges.scan_nanoseconds = gauge(offset_of!(State, nanoseconds));
        gauges.pinned = gauge(offset_of!(State, last.pinned));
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
            let expected = 2 * self.interval();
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

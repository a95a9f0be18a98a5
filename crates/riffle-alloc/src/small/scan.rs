//! The small tier's part in a scan. A slab is visited under its arena's lock, so its memory stays.

use super::Small;
use super::slab::{GROUP, Slab, set_bits};
use super::slabs::Slabs;
use super::slot::{SlotState, effort_to_check};
use crate::addr::{MIB, Span};
use crate::call::Call;
use crate::context::Context;
use crate::os::vector::{SHORT, words_with};
use crate::scan::{Marks, Pass, RECORD_WORK, Tally};
use crate::vm::Ref;
use core::sync::atomic::{Ordering::Acquire, fence};

/// How much work is done before the lock is let go. Each time may wake a thread in vain.
const PIECE: usize = 4 * MIB;
/// What a visit to a slab counts as, a look at a group's states, and a candidate.
const SLAB_WORK: usize = 2 * RECORD_WORK;
const GROUP_WORK: usize = 64;
const SLOT_WORK: usize = 16;
/// A slab with no more candidates than this may be in a bin that nothing draws from.
const FEW_CANDIDATES: u32 = 2;

/// Joins the slots of a slab that are next to each other, to pass them on as one span.
struct Runs<F: FnMut(Span)> {
    run: Span,
    first: Span,
    take: F,
}

impl<F: FnMut(Span)> Runs<F> {
    fn new(slab: Ref<Slab>, take: F) -> Self {
        Self { run: Span::EMPTY, first: Span::new(slab.slot(0).at, slab.slot_len()), take }
    }

    /// Adds those of the group at `number` that are in `bits`.
    #[inline(always)]
    fn add(&mut self, number: usize, bits: u32) {
        let (mut bits, len) = (u64::from(bits), self.first.len);
        while bits != 0 {
            let past = bits + (bits & bits.wrapping_neg());
            let [start, end] = [bits, past]
                .map(|bits| self.first.start + (number + bits.trailing_zeros() as usize) * len);
            if start != self.run.end() {
                self.flush();
                self.run.start = start;
            }
            self.run.len = end - self.run.start;
            bits &= past;
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        if !self.run.is_empty() {
            (self.take)(self.run);
        }
    }
}

impl Small {
    /// Does a piece of a pass over all slabs, or says false at its end.
    fn visit_slabs(
        &self,
        context: &Context,
        (pass, tally): (&mut Pass, &mut Tally),
        mut visit: impl FnMut(&mut Slabs, Ref<Slab>, &mut Tally),
    ) -> bool {
        pass.advance(self.state.arenas.slabs.used(), |arena, mut is_first| {
            let piece = |slabs: &mut Slabs| {
                let enough = tally.work.saturating_add(PIECE);
                while tally.work < enough {
                    let Some(slab) = slabs.next_to_scan(core::mem::take(&mut is_first)) else {
                        return false;
                    };
                    tally.work = tally.work.saturating_add(SLAB_WORK);
                    visit(slabs, slab, tally);
                }
                true
            };
            self.with_slabs(context, arena, piece).unwrap_or(false)
        })
    }

    /// A piece of making candidates of the slots that wait.
    pub fn choose(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_slabs(context, progress, |_, slab, tally| {
            let mut runs = Runs::new(slab, |run| marks.choose(run));
            // SAFETY: there are marks.
            for (number, states, candidates) in unsafe { slab.each_group() } {
                candidates.set(words_with(states, SlotState::WAITING));
                runs.add(number, candidates.get());
                tally.work += GROUP_WORK + SLOT_WORK * candidates.get().count_ones() as usize;
            }
            runs.flush();
            // For all that the threads which freed them did before.
            fence(Acquire);
        })
    }

    /// A piece of reading the slots that hold the program's data.
    pub fn read(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_slabs(context, progress, |_, slab, tally| {
            let mut groups = 0;
            // SAFETY: the lock keeps it mapped. A slot holds a whole page only by chance, so no program
            // can count on having one to protect.
            let mut runs = Runs::new(slab, |run| tally.work += unsafe { marks.pin_from(run) });
            let may_span_gaps = slab.slot_len() <= SHORT && slab.purged.get() == 0;
            // SAFETY: there are marks.
            for (number, states, _) in unsafe { slab.each_group() } {
                let mut bits = words_with(states, SlotState::IN_USE);
                // Reading a few zeroes is quicker than stopping for them.
                if may_span_gaps && bits.count_ones() as usize >= GROUP / 8 {
                    bits = (u32::MAX << bits.trailing_zeros()) & (u32::MAX >> bits.leading_zeros());
                }
                runs.add(number, bits);
                groups += 1;
            }
            runs.flush();
            tally.work += groups * GROUP_WORK;
        })
    }

    /// A piece of making the candidates unused, but for those that are pinned.
    pub fn sweep(
        &self,
        context: &Context,
        marks: &Marks,
        progress: (&mut Pass, &mut Tally),
    ) -> bool {
        self.visit_slabs(context, progress, |slabs, slab, tally| {
            // SAFETY: there are marks.
            let count = unsafe { slab.each_group() }.map(|group| group.2.get().count_ones()).sum();
            if count > 0 {
                slabs.sweep(context, marks, (slab, count), tally);
                slabs.settle(context, &self.large, slab);
            }
        })
    }
}

impl Slabs {
    /// For a slab with `count` candidates.
    fn sweep(
        &mut self,
        context: &Context,
        marks: &Marks,
        (slab, count): (Ref<Slab>, u32),
        tally: &mut Tally,
    ) {
        let (first, len) = (slab.slot(0), slab.slot_len());
        let (has_pins, mut pinned) = (marks.is_pinned(slab.area), 0);
        // Others are checked soon, as they are drawn.
        if has_pins || count <= FEW_CANDIDATES {
            // SAFETY: there are marks.
            for (number, _, candidates) in unsafe { slab.each_group() } {
                for bit in set_bits(candidates.get().into()) {
                    let slot = first.further(number + bit, len);
                    let is_pinned = marks.is_pinned(Span::new(slot.at, len));
                    if is_pinned || count <= FEW_CANDIDATES {
                        tally.work += self.check_slot(context, slab, number + bit);
                    }
                    if is_pinned && slot.read().has(SlotState::WAITING) {
                        slot.set_standing(SlotState::WAITING | SlotState::PINNED);
                        candidates.update(|bits| bits & !(1 << bit));
                        pinned += 1;
                    }
                }
            }
        }
        let mut freed = 0;
        // SAFETY: there are marks.
        for (number, _, candidates) in unsafe { slab.each_group() } {
            for bit in set_bits(candidates.take().into()) {
                first.further(number + bit, len).set_standing(0);
                slab.set_unused(number + bit);
                freed += 1;
            }
        }
        // Every slot that was pinned has been a candidate again.
        let were_out = freed + pinned - slab.pinned.replace(pinned);
        slab.out.update(|out| out - were_out);
        self.out_bytes -= usize::from(were_out) * len;
        self.scanned_bytes = self.scanned_bytes.wrapping_add(usize::from(were_out) * len);
        tally.work += SLOT_WORK * count as usize;
        tally.pinned += usize::from(pinned) * len;
    }

    /// Looks for writes to the slots of `slab` that wait. Returns the effort.
    pub(super) fn check_waiting(&mut self, context: &Context, slab: Ref<Slab>) -> usize {
        let mut effort = 0;
        if context.marks.is_some() {
            // SAFETY: there are marks.
            for (number, states, _) in unsafe { slab.each_group() } {
                let waiting = set_bits(words_with(states, SlotState::WAITING).into());
                effort +=
                    waiting.map(|bit| self.check_slot(context, slab, number + bit)).sum::<usize>();
            }
        }
        effort
    }

    /// Reports a write to a slot that waits. A trial goes on, with the slot out for good. Returns the
    /// effort.
    fn check_slot(&mut self, context: &Context, slab: Ref<Slab>, number: usize) -> usize {
        let (slot, len) = (slab.slot(number), slab.slot_len());
        if slab.touches_purged(Span::new(slot.at, len)) {
            return 0;
        }
        // After the wipe, by the thread that freed it.
        fence(Acquire);
        if let Some(mistake) = slot.damage_after_free(context, len) {
            mistake.report_locked(Call::Sweep);
            if slot.read().has(SlotState::PINNED) {
                slab.pinned.update(|pinned| pinned - 1);
                slab.out.update(|out| out + 1);
                self.out_bytes += len;
            } else {
                self.scanned_bytes = self.scanned_bytes.wrapping_add(len);
            }
            slot.set_standing(0);
            // SAFETY: only a scan's slots wait.
            let group = unsafe { slab.each_group() }.nth(number / GROUP);
            group.inspect(|group| group.2.update(|bits| bits & !(1 << (number % GROUP))));
            self.refile(context, slab);
        }
        effort_to_check(len)
    }
}

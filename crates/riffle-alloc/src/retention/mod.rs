//! How much free memory to keep warm.
//!
//! Faulting a page in costs some twenty times what wiping it does, but kept memory is wasted on a
//! program that only grows. So the allowance starts as some of what costs no new peak, grows by what
//! was given back and then needed again, and shrinks by what is needed for the first time. No clock
//! is involved: the bound holds at every moment, also for a process that then sleeps.
//!
//! Gaps in slabs are kept memory too, and the dearest to give back, a page at a time. So they first
//! crowd out what is kept beyond the peak of use, and only then are they purged.

mod account;
mod tuning;

pub use account::{Account, Usage};
pub use tuning::{Tunables, Tuning};

use crate::addr::Addr;
use crate::options::Options;
use crate::peek::{Gauge, Gauges};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// In bytes. Races can lose an update of `extra` or `shed`, which only steer.
#[derive(Default)]
pub struct Retention {
    used: AtomicUsize,
    peak: AtomicUsize,
    idle: AtomicUsize,
    /// Resident and unused, inside slabs.
    gaps: AtomicUsize,
    /// In the quarantines of large and huge blocks.
    quarantined: AtomicUsize,
    /// What a scan frees at once, and the program is likely to use before the next.
    between_scans: AtomicUsize,
    /// What the allowance has grown by, as memory that was given back was faulted in again.
    extra: AtomicUsize,
    /// Given back, and not needed again so far.
    shed: AtomicUsize,
    /// The most that has been used since a trim last emptied the caches.
    peak_since_trim: AtomicUsize,
    /// Whether the program has set the allowance itself, and to what.
    is_fixed: AtomicBool,
    fixed: AtomicUsize,
    /// Not zero if there has been a report since memory was last given back.
    unsettled: AtomicUsize,
}

/// The most that any process keeps.
fn ceiling(options: &Options) -> usize {
    // Low enough that no sum here overflows.
    options.keep.saturating_mul(4).min(usize::MAX / 8)
}

impl Retention {
    fn note_used(&self, before: usize, now: usize) {
        let change = now.wrapping_sub(before);
        let used = self.used.fetch_add(change, Relaxed).wrapping_add(change);
        if used > self.peak_since_trim.load(Relaxed) {
            self.peak_since_trim.store(used, Relaxed);
            self.peak.fetch_max(used, Relaxed);
        }
    }

    pub fn fall_since_trim(&self) -> usize {
        self.peak_since_trim.load(Relaxed).saturating_sub(self.used.load(Relaxed))
    }

    pub fn note_trim(&self) {
        self.peak_since_trim.store(self.used.load(Relaxed), Relaxed);
    }

    pub fn note_shed(&self, bytes: usize, options: &Options) {
        self.shed
            .store(self.shed.load(Relaxed).saturating_add(bytes).min(ceiling(options)), Relaxed);
    }

    pub fn note_cold(&self, bytes: usize, options: &Options) {
        let shed = self.shed.load(Relaxed);
        let refaulted = bytes.min(shed);
        // Fourfold, so that the allowance fits a program whose use swings within a few swings.
        let extra = (self.extra.load(Relaxed) + 4 * refaulted).saturating_sub(bytes - refaulted);
        self.shed.store(shed - refaulted, Relaxed);
        self.extra.store(extra.min(ceiling(options)), Relaxed);
    }

    pub fn expect_between_scans(&self, bytes: usize, options: &Options) {
        self.between_scans.store(bytes.min(options.keep / 2), Relaxed);
    }

    pub fn between_scans(&self) -> usize {
        self.between_scans.load(Relaxed)
    }

    pub fn peak(&self) -> usize {
        self.peak.load(Relaxed)
    }

    pub fn add_gauges(&self, gauges: &mut Gauges) {
        gauges.peak = Gauge::at(Addr::of(&self.peak));
    }

    pub fn allowance(&self, options: &Options) -> usize {
        self.allowance_without(0, options)
    }

    /// What the allowance will be once `freed` bytes are no longer used.
    pub fn allowance_without(&self, freed: usize, options: &Options) -> usize {
        if self.is_fixed.load(Relaxed) {
            return self.fixed.load(Relaxed);
        }
        let used = self.used.load(Relaxed).saturating_sub(freed);
        let gaps = self.gaps.load(Relaxed).min(options.keep / 2);
        let bound =
            (options.keep - gaps).saturating_add(used.saturating_mul(2)).min(ceiling(options));
        let below_peak = self.peak().saturating_sub(used).min(options.keep / 3 + used / 2);
        // What is in quarantine is about to be used again.
        let waiting = self.quarantined.load(Relaxed);
        let wish =
            below_peak.max(waiting).saturating_add(options.keep / 16 + self.extra.load(Relaxed));
        let within_peak = self.highest_footprint(options).saturating_sub(used);
        let kept = wish.min(within_peak).min(self.left_by_gaps(options)).min(bound);
        // On top of the bound: the oldest memory goes back first, and with scans that is needed next.
        (kept + self.between_scans()).min(ceiling(options))
    }

    /// Keeping memory may raise the process's peak only so far.
    fn highest_footprint(&self, options: &Options) -> usize {
        let beyond = options.keep / 2 + self.peak() / 16 + 2 * self.quarantined.load(Relaxed);
        self.peak().saturating_add(beyond)
    }

    /// What may be kept besides the gaps in slabs. It is no limit unless they are many.
    fn left_by_gaps(&self, options: &Options) -> usize {
        let (gaps, quarantined) = (self.gaps.load(Relaxed), self.quarantined.load(Relaxed));
        if gaps <= (self.peak() / 8).max(options.keep / 4) {
            return usize::MAX;
        }
        // Even then, blocks need room to wait in and to be cut from.
        let for_blocks = quarantined.saturating_add(quarantined / 2 + options.keep / 16);
        self.headroom().saturating_sub(gaps).saturating_add(for_blocks)
    }

    /// How far use is below a sixteenth more than its peak.
    fn headroom(&self) -> usize {
        self.peak().saturating_sub(self.used.load(Relaxed)).saturating_add(self.peak() / 16)
    }

    /// By how much the gaps in slabs take the process past its peak.
    pub fn excess_gaps(&self, options: &Options) -> usize {
        let tolerated = self.headroom().saturating_add(options.keep / 8 + self.between_scans());
        if self.may_give_back() { self.gaps.load(Relaxed).saturating_sub(tolerated) } else { 0 }
    }

    /// `usize::MAX` forbids giving anything back unasked.
    pub fn fix_allowance(&self, bytes: usize) {
        self.fixed.store(bytes, Relaxed);
        self.is_fixed.store(true, Relaxed);
    }

    pub fn may_give_back(&self) -> bool {
        self.fixed.load(Relaxed) != usize::MAX
    }

    /// How much to give back now: a little more than is over, so that it happens in batches.
    pub fn excess(&self, options: &Options) -> usize {
        let allowance = self.allowance(options);
        let over = self.idle.load(Relaxed).saturating_sub(allowance);
        if over == 0 { 0 } else { over + allowance / 16 }
    }
}

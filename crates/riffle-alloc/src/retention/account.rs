//! How each arena tells the policy what it holds, without writing to shared memory at every call.

use super::Retention;
use crate::addr::KIB;
use crate::options::Options;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// How far an arena's figures may drift from those that it last reported.
const DRIFT: usize = 128 * KIB;

/// What an arena holds, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub used: usize,
    /// Resident, and free or in quarantine.
    pub idle: usize,
    /// Resident and unused, inside slabs.
    pub gaps: usize,
    pub quarantined: usize,
    /// Taken since the last report, and not resident then.
    pub cold: usize,
}

/// An arena's last report. Its holder writes, and anyone may read. All zero bytes are nothing.
pub struct Account {
    used: AtomicUsize,
    idle: AtomicUsize,
    gaps: AtomicUsize,
    quarantined: AtomicUsize,
}

impl Account {
    pub fn idle(&self) -> usize {
        self.idle.load(Relaxed)
    }

    pub fn gaps(&self) -> usize {
        self.gaps.load(Relaxed)
    }

    #[inline]
    pub fn has_drifted(&self, now: Usage) -> bool {
        now.idle.abs_diff(self.idle()) + now.used.abs_diff(self.used.load(Relaxed)) + now.cold
            >= DRIFT
    }
}

impl Retention {
    pub fn report(&self, account: &Account, now: Usage, options: &Options) {
        let change = |figure: &AtomicUsize, now: usize| now.wrapping_sub(figure.swap(now, Relaxed));
        self.note_used(account.used.swap(now.used, Relaxed), now.used);
        self.idle.fetch_add(change(&account.idle, now.idle), Relaxed);
        self.gaps.fetch_add(change(&account.gaps, now.gaps), Relaxed);
        self.quarantined.fetch_add(change(&account.quarantined, now.quarantined), Relaxed);
        self.note_cold(now.cold, options);
        self.unsettled.fetch_add(now.cold + 1, Relaxed);
    }

    /// For address space that the program may be about to fill.
    pub fn note_growth(&self, bytes: usize) {
        self.unsettled.fetch_add(bytes, Relaxed);
    }

    /// Whether there has been a report since [`Self::settle`], so that memory may have to go back.
    #[inline(always)]
    pub fn is_unsettled(&self) -> bool {
        self.unsettled.load(Relaxed) != 0
    }

    /// Returns about how many cold bytes were reported since the last call.
    pub fn settle(&self) -> usize {
        self.unsettled.swap(0, Relaxed).saturating_sub(1)
    }
}

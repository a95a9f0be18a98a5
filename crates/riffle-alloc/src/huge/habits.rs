//! What happened to the last huge blocks of a call site and size. Guessing wrong between wiping and
//! purging costs ten times over, but never safety.

use super::{Cleared, Plan};
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

/// How many new mappings may be backed in advance on the strength of earlier full blocks, at most.
const MOST_FULL: u8 = 8;
/// The most blocks that follow one verdict, for purging and for wiping. A test costs the first a
/// few page faults, and the second one for each page.
const LONGEST_TRUST: [u8; 2] = [63, 255];

/// Threads may race on it, which only loses a lesson. All zero bytes are no experience.
pub struct Habit {
    /// Whether a middle that looks unwritten is resident all the same.
    is_resident: AtomicBool,
    /// How many more blocks go by that before it is tested again.
    trust_left: AtomicU8,
    /// What that started at. It grows while the verdict stays the same.
    trust: AtomicU8,
    wants_cold: AtomicBool,
    /// Full blocks that have been freed, less those that have been backed in advance since.
    full: AtomicU8,
}

fn change(count: &AtomicU8, how: impl FnOnce(u8) -> u8) -> u8 {
    let now = how(count.load(Relaxed));
    count.store(now, Relaxed);
    now
}

impl Habit {
    /// Whether a block would make use of resident pages.
    pub fn wants_warm(&self) -> bool {
        !self.wants_cold.load(Relaxed)
    }

    /// Pages that came resident say nothing of a block.
    pub fn plan(&self, came_warm: bool) -> Plan {
        match (self.trust_left.load(Relaxed), self.is_resident.load(Relaxed)) {
            (0, _) if !came_warm => Plan::Test,
            (1.., true) => Plan::Wipe,
            _ => Plan::Purge,
        }
    }

    /// Whether new pages are so sure to be written that backing them in advance would waste nothing.
    /// Only full blocks renew the promise.
    pub fn promises_to_fill(&self) -> bool {
        self.full.fetch_update(Relaxed, Relaxed, |full| full.checked_sub(1)).is_ok()
    }

    pub fn learn(&self, plan: Plan, cleared: Cleared) {
        let is_resident = cleared != Cleared::Purged;
        let is_same = self.is_resident.swap(is_resident, Relaxed) == is_resident;
        let left = change(&self.trust_left, |left| match cleared {
            // Among full blocks, one that looks unwritten is likelier to be full of zeroes.
            Cleared::Full => left.saturating_sub(1).max(7),
            Cleared::TooFull if plan != Plan::Wipe => 3,
            _ if plan == Plan::Test => change(&self.trust, |trust| match is_same {
                true => trust.saturating_mul(4).clamp(3, LONGEST_TRUST[usize::from(is_resident)]),
                false => 3,
            }),
            _ => left.saturating_sub(1),
        });
        match cleared {
            Cleared::Full | Cleared::TooFull => {
                _ = change(&self.full, |full| MOST_FULL.min(full + 2))
            }
            Cleared::Purged => self.full.store(0, Relaxed),
            Cleared::Wiped => {}
        }
        self.wants_cold.store(!is_resident || left == 0, Relaxed);
    }
}

pub struct Habits([Habit; 256]);

impl Habits {
    pub fn of(&self, site_tag: u8, size: usize) -> &Habit {
        &self.0[usize::from(site_tag.wrapping_add((size | 1).ilog2() as u8))]
    }
}

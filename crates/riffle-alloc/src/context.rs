//! What every tier of a heap shares.

use crate::canary::Canaries;
use crate::options::Options;
use crate::random::{Key, Keys, Random};
use crate::retention::{Retention, Tunables};
use crate::scan::{Backlog, Marks};
use crate::sync::Mutex;
use crate::tracking::Tracker;
use crate::vm::{Map, Partition, Partitions, Ref, Space, Windows};

/// Nothing here changes, so that it can be made read-only.
pub struct Context {
    pub canaries: Canaries,
    pub map: Map,
    pub partitions: Partitions,
    pub space: Space,
    pub windows: Windows,
    pub options: Options,
    pub keys: Ref<Mutex<Keys>>,
    pub retention: Ref<Retention>,
    pub tunables: Ref<Tunables>,
    pub backlog: Ref<Backlog>,
    /// None unless the option `scan` is on.
    pub marks: Option<&'static Marks>,
    /// None unless the option `track` is set.
    pub tracker: Option<Tracker>,
}

impl Context {
    /// For a random stream that tells nothing about any other.
    pub fn new_key(&self) -> Key {
        self.keys.lock().next()
    }

    pub fn new_stream(&self) -> Random {
        Random::new(self.new_key())
    }

    /// Whether the program follows the real-time recipe: it forbids new mappings for blocks and
    /// giving memory back, then touches and frees a reserve, from which all later blocks must come.
    #[inline]
    pub fn has_reserve(&self) -> bool {
        self.tunables.mmap_max() == 0 && !self.retention.may_give_back()
    }

    /// Whose regions the blocks of `partition` are cut from.
    #[inline]
    pub fn source_for(&self, partition: Partition) -> Partition {
        if self.has_reserve() { Partition::FIRST } else { partition }
    }
}

//! What each tier tells of itself when the heap is looked at.

use crate::addr::{Addr, Span};
use crate::call::Call;
use crate::report::Mistake;
use crate::vm::Partition;
use core::fmt;

/// In bytes, unless they count something else. Other threads may change them while they are gathered.
#[derive(Clone, Copy, Default, Debug)]
pub struct Figures {
    /// Live blocks, with their canaries and pads.
    pub live: usize,
    /// The most that was live or in threads' caches.
    pub peak: usize,
    /// Address space for blocks.
    pub mapped: usize,
    /// Memory that the heap has used and not given back, touched or not.
    pub resident: usize,
    /// What a trim would give back.
    pub idle: usize,
    /// The part of `live` and of `mapped` that has mappings of its own.
    pub huge: usize,
    /// How many such mappings there are.
    pub huge_blocks: usize,
    /// Address space for the heap's own records.
    pub metadata: usize,
    /// How many scans have ended.
    pub scans: usize,
    /// The time of all their steps.
    pub scan_microseconds: usize,
    /// The freed blocks that the last scan found pointers to.
    pub pinned: usize,
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { live, peak, mapped, resident, metadata, .. } = self;
        write!(f, "stats: live_bytes={live} peak_bytes={peak} mapped_bytes={mapped} ")?;
        write!(f, "resident_bytes={resident} metadata_bytes={metadata}")?;
        let Self { scans, scan_microseconds, pinned, .. } = self;
        write!(f, " scans={scans} scan_microseconds={scan_microseconds} pinned_bytes={pinned}")
    }
}

/// How many bytes of each kind there are in a stretch of addresses.
#[derive(Clone, Copy, Default)]
pub struct Stretch {
    pub busy: usize,
    pub pad: usize,
    pub quarantined: usize,
    pub free: usize,
    pub guard: usize,
}

pub enum Piece {
    Live(Span),
    /// With the number of its partition.
    Stretch(Addr, Stretch, usize),
}

/// Passes on the pieces of one partition.
pub struct Walker<'a> {
    pub partition: Partition,
    pub visit: &'a mut dyn FnMut(Piece),
}

impl Walker<'_> {
    pub fn stretch(&mut self, at: Addr, stretch: Stretch) {
        (self.visit)(Piece::Stretch(at, stretch, self.partition.index()));
    }

    /// A span that is all of one kind.
    pub fn all(&mut self, span: Span, kind: fn(&mut Stretch) -> &mut usize) {
        let mut stretch = Stretch::default();
        *kind(&mut stretch) = span.len;
        if !span.is_empty() {
            self.stretch(span.start, stretch);
        }
    }

    /// A span that holds one live block.
    pub fn block(&mut self, span: Span, data: Span) {
        (self.visit)(Piece::Live(data));
        let [before, after] = span.around(data);
        self.all(before, |s| &mut s.pad);
        self.all(data, |s| &mut s.busy);
        self.all(after, |s| &mut s.pad);
    }
}

/// The first few mistakes that a check finds, kept until no lock is held.
#[derive(Default)]
pub struct Findings {
    first: [Option<Mistake>; 16],
    count: usize,
}

impl Findings {
    pub fn add(&mut self, mistake: Option<Mistake>) {
        if let Some(place) = self.first.get_mut(self.count) {
            *place = mistake;
        }
        self.count += usize::from(mistake.is_some());
    }

    /// Returns how many there were.
    pub fn report(self, call: Call) -> usize {
        self.first.iter().flatten().for_each(|mistake| mistake.report(call));
        self.count
    }
}

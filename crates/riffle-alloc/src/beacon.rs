//! What `riffle heap` and `riffle check` look for in a running process: the start of the sealed page.
//!
//! The [`Head`] keeps its layout in every release, so that any version can name any other. The rest is
//! read only by a command of the same version.

use crate::addr::Addr;
use crate::block::Figures;
use crate::guarded::Guarded;
use crate::heap::Heap;
use crate::options::{InForce, Options};
use crate::peek::{Copier, Gauge, Gauges, Peek};
use crate::report::Buffered;
use crate::small::{CachedSlots, ThreadCache};
use crate::tracking::{Chunks, Sample, Tracker};
use core::fmt::Write;

const MAGIC: [u8; 8] = *b"\x89Riffle\n";
const VERSION: &[u8] = env!("CARGO_PKG_VERSION").as_bytes();
/// Tells most builds of one version apart, if their records differ.
const SHAPE: usize = size_of::<Beacon>() << 16 | size_of::<ThreadCache>();

/// Texts end at their first zero, if they have one.
#[repr(C)]
struct Head {
    magic: [u8; 8],
    /// A copy of the page is no beacon.
    own_address: Addr,
    version: [u8; 24],
    shape: usize,
    /// Empty for the defaults.
    options: [u8; 720],
}

/// Any bytes are one.
#[repr(C)]
pub struct Beacon {
    head: Head,
    /// Not zero if what follows is set.
    has_heap: usize,
    gauges: Gauges,
    cached: CachedSlots,
    interval: usize,
    samples: Chunks,
}

fn text(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

impl Beacon {
    /// For one that is all zero, and lies where it will stay, as `heap` does.
    pub fn light(
        &mut self,
        (options, is_sanitized): (&Options, bool),
        heap: Option<&Heap>,
        guarded: Option<&Guarded>,
    ) {
        self.head.own_address = Addr::of(self);
        self.head.version[..VERSION.len()].copy_from_slice(VERSION);
        self.head.shape = SHAPE;
        if *options != Options::DEFAULT {
            self.write_options(options, if is_sanitized { " for a sanitizer" } else { "" });
        }
        if let Some(heap) = heap {
            (self.has_heap, (self.gauges, self.cached)) = (1, heap.gauges());
            self.interval = heap.tracker().map_or(0, Tracker::interval);
            self.samples = heap.tracker().map_or(Chunks::NONE, Tracker::chunks);
        }
        if let Some(guarded) = guarded {
            [self.gauges.guarded, self.gauges.guarded_peak] =
                guarded.places_of_bytes().map(Gauge::at);
        }
        self.head.magic = MAGIC;
    }

    #[cold]
    #[inline(never)]
    fn write_options(&mut self, options: &Options, cause: &str) {
        let mut room = self.head.options.iter_mut();
        let mut out = Buffered::<_, 64>::new(|bytes: &[u8]| {
            bytes.iter().zip(&mut room).for_each(|(&byte, place)| *place = byte);
        });
        _ = write!(out, "{}{cause}", InForce(options));
        out.flush();
    }

    /// The beacon at that address of another process, if there is one.
    pub fn read(copier: Copier, at: usize) -> Option<Self> {
        let (peek, at) = (Peek(copier), Addr::new(at));
        // SAFETY: integers, as is all of a beacon.
        unsafe {
            (peek.value(at, 0) == Some(MAGIC)).then_some(())?;
            peek.value(at, 0).filter(|beacon: &Self| beacon.head.own_address == at)
        }
    }

    /// That of the library.
    pub fn version(&self) -> &[u8] {
        text(&self.head.version)
    }

    /// The profile, and the options that differ from its own.
    pub fn options(&self) -> &[u8] {
        Some(text(&self.head.options)).filter(|it| !it.is_empty()).unwrap_or(b"profile=default")
    }

    /// False under `profile=off`.
    pub fn is_on(&self) -> bool {
        !self.options().starts_with(b"profile=off")
    }

    /// Whether the methods below may be believed.
    pub fn is_of_this_version(&self) -> bool {
        self.version() == VERSION && self.head.shape == SHAPE
    }

    /// False under the profiles `compact` and `off`.
    pub fn has_heap(&self) -> bool {
        self.has_heap != 0
    }

    /// As [`Heap::figures`] and the guarded blocks have them, but for `huge_blocks`.
    pub fn figures(&self, copier: Copier) -> Option<Figures> {
        let (peek, gauges) = (Peek(copier), &self.gauges);
        let sum = |parts: &[Gauge]| {
            parts.iter().try_fold(0_usize, |sum, part| Some(sum.saturating_add(part.read(peek)?)))
        };
        let waiting =
            gauges.slots_delayed.read(peek)?.wrapping_sub(gauges.slots_scanned.read(peek)?);
        let slots =
            sum(&[gauges.slots_out])?.saturating_sub(waiting.cast_signed().max(0).cast_unsigned());
        let blocks = sum(&[gauges.large, gauges.huge, gauges.guarded])?;
        let live = slots.saturating_sub(self.cached.read(peek)?).saturating_add(blocks);
        let idle = sum(&[gauges.large_idle, gauges.huge_idle])?;
        Some(Figures {
            live,
            peak: sum(&[gauges.peak, gauges.guarded_peak])?.max(live),
            mapped: sum(&[gauges.mapped, gauges.guarded])?,
            resident: sum(&[gauges.slabs])?.saturating_add(blocks).saturating_add(idle),
            idle,
            huge: sum(&[gauges.huge])?,
            huge_blocks: 0,
            metadata: sum(&[gauges.metadata])?,
            scans: sum(&[gauges.scans])?,
            scan_microseconds: sum(&[gauges.scan_nanoseconds])? / 1000,
            pinned: sum(&[gauges.pinned])?,
        })
    }

    /// The option `track`, or 0 if nothing is tracked.
    pub fn interval(&self) -> usize {
        self.interval
    }

    /// Visits the tracked blocks.
    pub fn each_sample(&self, copier: Copier, visit: &mut dyn FnMut(&Sample)) -> Option<()> {
        self.samples.read(Peek(copier), visit)
    }
}

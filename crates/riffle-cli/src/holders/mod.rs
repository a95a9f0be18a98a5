//! Who holds a heap's memory: the tracked blocks, added up by the stacks that allocated them.

mod flame;
mod list;
mod pprof;

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::ops::AddAssign;
use std::rc::Rc;

use crate::symbolize::{Call, Module};
pub use flame::flame;
pub use pprof::pprof;

/// Where Riffle is linked into a program, its stacks start with functions of these.
const OWN_CRATES: [&str; 3] = ["riffle_alloc::", "riffle_diagnosis::", "riffle::"];

/// An estimate, and how many tracked blocks it rests on.
#[derive(Clone, Copy, Default)]
struct Held {
    bytes: u64,
    blocks: f64,
    samples: u64,
}

impl AddAssign for Held {
    fn add_assign(&mut self, other: Self) {
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.blocks += other.blocks;
        self.samples += other.samples;
    }
}

impl Held {
    fn blocks(self) -> u64 {
        self.blocks.round() as u64
    }
}

/// By their addresses, innermost first.
#[derive(Default)]
pub struct Stacks(BTreeMap<Vec<u64>, Held>);

/// What is known of an address in a file.
pub struct Place {
    pub module: Module,
    pub offset: u64,
    /// Innermost first.
    pub calls: Vec<Call>,
}

/// One call, which may have been inlined.
struct Frame {
    address: u64,
    place: Option<(Module, u64)>,
    call: Option<Call>,
    is_inlined: bool,
}

struct Holder {
    held: Held,
    /// Innermost first.
    frames: Vec<Rc<Frame>>,
}

pub struct Holders {
    /// The option `track`.
    interval: u64,
    /// Largest first.
    list: Vec<Holder>,
}

impl Stacks {
    /// Adds a tracked block of `size`, which stands for `bytes`.
    pub fn add(&mut self, frames: Vec<u64>, bytes: u64, size: u64) {
        let blocks = bytes as f64 / size.max(1) as f64;
        *self.0.entry(frames).or_default() += Held { bytes, blocks, samples: 1 };
    }

    pub fn named(&self, interval: u64, mut place_of: impl FnMut(u64) -> Option<Place>) -> Holders {
        let mut known = HashMap::new();
        let holder = |(addresses, &held): (&Vec<u64>, &Held)| {
            let mut frames = Vec::new();
            for &address in addresses {
                let at =
                    known.entry(address).or_insert_with(|| frames_at(address, place_of(address)));
                frames.extend(at.iter().cloned());
            }
            frames.drain(
                ..frames.iter().rposition(|frame| frame.is_ours()).map_or(0, |last| last + 1),
            );
            Holder { held, frames }
        };
        let mut list: Vec<_> = self.0.iter().map(holder).collect();
        list.sort_by_key(|holder| Reverse(holder.held.bytes));
        Holders { interval, list }
    }
}

fn frames_at(address: u64, place: Option<Place>) -> Vec<Rc<Frame>> {
    let calls = place.as_ref().map_or(&[][..], |place| &place.calls);
    let frame = |index: usize| Frame {
        address,
        place: place.as_ref().map(|place| (place.module.clone(), place.offset)),
        call: calls.get(index).cloned(),
        is_inlined: index + 1 < calls.len(),
    };
    (0..calls.len().max(1)).map(frame).map(Rc::new).collect()
}

impl Frame {
    fn function(&self) -> Option<&str> {
        self.call.as_ref().map(|call| call.function.as_str())
    }

    fn source(&self) -> Option<(&str, u64)> {
        self.call.as_ref()?.source()
    }

    fn is_ours(&self) -> bool {
        let name = self.function().unwrap_or_default().trim_start_matches('<');
        OWN_CRATES.iter().any(|own| name.starts_with(own))
    }

    /// As `libc.so.6+0x2724a`.
    fn short_place(&self) -> String {
        match &self.place {
            Some((module, offset)) => {
                format!("{}+{offset:#x}", module.path.file_name().unwrap_or_default().display())
            }
            None => format!("{:#x}", self.address),
        }
    }

    /// Its function's, or else its place.
    fn name(&self) -> String {
        self.function().map_or_else(|| self.short_place(), str::to_owned)
    }
}

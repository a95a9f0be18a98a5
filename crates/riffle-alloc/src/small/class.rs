//! Size classes, how each gets its randomness, and bins: a size class in one partition.

use crate::addr::{KIB, round_up};
use crate::block::{CANARY, PAD_STEP};
use crate::context::Context;
use crate::options::Options;
use crate::os::vector::{LEAST_SHORT, SHORT};
use crate::vm::{GRANULE, Partition};

const SIZES: usize = 32;
/// Each size has a second class, without pads, for blocks that need more than the usual alignment.
pub const CLASSES: usize = 2 * SIZES;
/// The most slots in a slab.
pub const MOST_SLOTS: usize = 1200;
pub const LONGEST_SLAB: usize = 64 * GRANULE;

/// What each class holds, canary included: steps of 16, then four to a doubling. The powers of two
/// that programs love get a little extra for their canary.
#[rustfmt::skip]
const ROOMS: [u16; SIZES] = [
    16, 32, 48, 64, 80, 96, 112, 128, 144, 160, 176, 192, 208, 224, 240, 256,
    320, 384, 448, 528, 640, 768, 896, 1056, 1280, 1536, 1792, 2112, 2560, 3072, 3584, 4160,
];

/// The largest request that a slot holds.
pub const LARGEST: usize = ROOMS[SIZES - 1] as usize - CANARY;

/// The class for each number of 16-byte steps, less one.
static BY_STEPS: [u8; (LARGEST + CANARY) / 16] = {
    let mut table = [0; _];
    let (mut steps, mut class) = (0, 0);
    while steps < table.len() {
        if (steps + 1) * 16 > ROOMS[class] as usize {
            class += 1;
        }
        table[steps] = class as u8;
        steps += 1;
    }
    table
};

/// Always below [`CLASSES`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Class(usize);

impl Class {
    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Self> {
        (0..CLASSES).map(Self)
    }

    #[inline(always)]
    pub fn of(size: usize) -> Option<Self> {
        (size <= LARGEST).then(|| Self(usize::from(BY_STEPS[(size + CANARY - 1) / 16])))
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        // SAFETY: every constructor sees to it.
        unsafe { core::hint::assert_unchecked(self.0 < CLASSES) };
        self.0
    }
}

/// The slots of one class. A block is drawn from `window` slots, and gets one of `pads` offsets in
/// its slot. A window of `shuffle` long slots would hold too much memory, so there pads make up the
/// places.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Layout {
    /// The length of a slot.
    pub len: u16,
    pub window: u16,
    pub pads: u8,
    /// How many slots move between a stack and slabs at once.
    pub batch: u8,
}

impl Layout {
    fn new(options: &Options, class: Class) -> Self {
        // No shorter than glibc's least chunk, which spares each wipe and check a branch.
        let room = usize::from(ROOMS[class.index() % SIZES]).max(LEAST_SHORT);
        // In proportion to the places, so that pads take about the same share of a slot.
        let window_bytes = (96 * options.shuffle).max(5 * KIB);
        let window = match class.index() < SIZES {
            true => window_bytes.div_ceil(room).clamp(2, options.shuffle),
            false => options.shuffle,
        };
        let pads = if window < options.shuffle { options.choices().div_ceil(window) } else { 1 };
        let len = room + (pads - 1) * PAD_STEP;
        // With scans no slot returns to a stack, so a program cycles through all that they hold.
        let batch = if options.scan {
            (3 * KIB / room).clamp(2, 96)
        } else {
            (6 * KIB / room).clamp(3, 96)
        };
        Self { len: len as u16, window: window as u16, pads: pads as u8, batch: batch as u8 }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.len.into()
    }

    /// The most slots that a stack holds.
    pub fn capacity(self) -> usize {
        usize::from(self.window) + 2 * usize::from(self.batch)
    }

    /// Slabs vary in length, so that they use up what lies between guards. One that is shorter
    /// than this wastes much at its end.
    pub fn short_slab(self) -> usize {
        round_up(8 * self.len(), GRANULE).max(16 * KIB)
    }

    pub fn longest_slab(self) -> usize {
        let usual = (64 * self.len()).clamp(80 * KIB, LONGEST_SLAB);
        usual.min(MOST_SLOTS * self.len()) / GRANULE * GRANULE
    }
}

pub struct Classes {
    /// Up to this size a slot is at most [`SHORT`], has no pads, and needs no table to find.
    largest_short: usize,
    layouts: [Layout; CLASSES],
}

impl Classes {
    pub fn new(options: &Options) -> Self {
        let layouts = core::array::from_fn(|class| Layout::new(options, Class(class)));
        let is_short = |layout: &&Layout| layout.len() <= SHORT && layout.pads == 1;
        let short = layouts.iter().take(SIZES).take_while(is_short).count();
        Self { largest_short: short * 16 - CANARY, layouts }
    }

    #[inline(always)]
    pub fn layout(&self, class: Class) -> Layout {
        self.layouts[class.index()]
    }

    pub fn layouts(&self) -> &[Layout; CLASSES] {
        &self.layouts
    }

    /// The length of the longest slot.
    pub fn longest(&self) -> usize {
        self.layouts[SIZES - 1].len()
    }

    /// The class of the commonest sizes.
    #[inline(always)]
    pub fn short(&self, size: usize) -> Option<Class> {
        (size <= self.largest_short).then(|| Class((size + CANARY - 1) / 16))
    }

    /// The least class that holds a block. A slot is as aligned as its length.
    #[inline(always)]
    pub fn fitting(&self, size: usize, align: usize) -> Option<Class> {
        let least = Class::of(size)?;
        if align <= PAD_STEP {
            return Some(least);
        }
        let size =
            (least.0..SIZES).find(|&size| self.layouts[SIZES + size].len() & (align - 1) == 0)?;
        Some(Class(if self.layouts[size].pads == 1 { size } else { SIZES + size }))
    }
}

/// Always below [`Bin::count`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Bin(usize);

impl Bin {
    pub fn count(context: &Context) -> usize {
        context.partitions.count() * CLASSES
    }

    #[inline(always)]
    pub fn new(partition: Partition, class: Class) -> Self {
        Self(partition.index() * CLASSES + class.index())
    }

    #[inline(always)]
    pub(super) fn at(index: usize) -> Self {
        Self(index)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0
    }

    #[inline(always)]
    pub fn class(self) -> Class {
        Class(self.0 % CLASSES)
    }

    #[inline(always)]
    pub fn partition(self) -> Partition {
        Partition::at(self.0 / CLASSES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_shuffle(shuffle: usize) -> Options {
        Options { shuffle, ..Options::DEFAULT }
    }

    #[test]
    fn each_size_gets_the_least_class_that_holds_it() {
        for size in 0..=LARGEST + 100 {
            let holds = |class: &Class| usize::from(ROOMS[class.0]) >= size + CANARY;
            assert_eq!(Class::of(size), Class::all().take(SIZES).find(holds));
        }
    }

    #[test]
    fn short_slots_agree_with_the_tables() {
        for classes in [4, 20, 128].map(|shuffle| Classes::new(&with_shuffle(shuffle))) {
            for size in 0..=LARGEST {
                let class = Class::of(size).unwrap();
                let layout = classes.layout(class);
                let is_short = layout.len() <= SHORT && layout.pads == 1;
                assert_eq!(classes.short(size), is_short.then_some(class));
            }
        }
    }

    #[test]
    fn every_class_has_its_places_at_any_shuffle() {
        for options in (2..=4096).map(with_shuffle) {
            for class in Class::all() {
                let layout = Layout::new(&options, class);
                let [window, pads] = [usize::from(layout.window), layout.pads.into()];
                assert!(window == options.shuffle || window * pads >= options.choices());
                // A slot's state has 13 bits for a size, and its offsets must divide exactly.
                assert!(layout.len() < 1 << 13 && layout.longest_slab() <= LONGEST_SLAB);
                assert!(layout.short_slab() <= layout.longest_slab());
            }
        }
    }

    #[test]
    fn a_window_holds_a_few_kib_whatever_its_class() {
        for class in Class::all().take(SIZES) {
            let layout = Layout::new(&Options::DEFAULT, class);
            assert!(usize::from(layout.window) * layout.len() <= 9 * KIB);
        }
    }
}

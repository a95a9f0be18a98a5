//! A shadow model of the main heap, which the property tests and the fuzzer drive.

mod dangling;
mod pages;
#[cfg(test)]
mod tests;

use crate::addr::{Addr, KIB, MIB, Span};
use crate::block::Piece;
use crate::call::{Call, Claim, Site};
use crate::heap::{Heap, OwnCache};
use crate::options::Options;
use crate::os::vector::Wiper;
use crate::peek::own_memory;
use crate::random::Random;
use crate::tracking::{Chunks, Tracker};
use dangling::{Dangling, Roots};
use pages::Faulty;
use std::collections::{BTreeMap, BTreeSet};
use std::vec::Vec;

/// How many bytes [`run`] reads for each step.
pub const STEP: usize = 6;

const PROFILES: [&str; 8] = [
    "",
    "profile=fast",
    "profile=strict,shuffle=100,delay=40",
    "shuffle=2,delay=1,keep=0,track=1",
    "profile=fast,shuffle=3,delay=2,keep=1M,guard_gap=1M",
    "limit=48M,keep=2M,huge_pages=1,track=16K",
    // A few stacks use up a thread's budget, so it shares.
    "shuffle=4096,delay=20,partitions=2",
    "profile=fast,scan=1,shuffle=2,delay=1,keep=1M",
];

#[derive(Clone, Copy)]
struct Shadow {
    size: usize,
    align: usize,
    fill: u8,
    /// What its first word holds in place of the fill.
    pointer: Option<Dangling>,
}

struct Model {
    heap: Heap,
    /// The first stays `None`: a thread without a cache.
    caches: [OwnCache; 3],
    live: BTreeMap<Addr, Shadow>,
    roots: Roots,
    /// The live blocks that may hold a dangling pointer.
    holders: BTreeSet<Addr>,
    may_fail: bool,
    wipes: bool,
}

/// Up to this size the whole of a block is looked at, and may be filled.
const LONGEST_FILLED: usize = 5 * MIB;

impl Shadow {
    /// The parts that are filled and compared: of a long block its two ends, and a stripe in each
    /// page of all, none or a third of the rest. The heap clears each kind in its own way.
    fn parts(self, at: Addr) -> impl Iterator<Item = Span> {
        let block = Span::new(at, self.size);
        let head = block.head(self.size.min(8 * KIB));
        let tail = block.tail((self.size - head.len).min(8 * KIB));
        let rest = Span::between(head.end(), tail.start);
        let share = [rest.len, 0, rest.len / 3][usize::from(self.fill % 3)];
        let striped = rest.head(if self.size <= LONGEST_FILLED { share } else { 0 });
        let stripe = move |offset| Span::new(striped.start + offset, 16).overlap(striped);
        let head = head.tail(head.len - self.pointer.map_or(0, |_| size_of::<Addr>()));
        [head, tail].into_iter().chain((0..striped.len).step_by(2 * KIB).map(stripe))
    }

    /// Whether the first `len` bytes are as they were filled.
    fn is_at(self, at: Addr, len: usize) -> bool {
        self.parts(at).all(|part| {
            bytes(part.overlap(Span::new(at, len)))
                .iter()
                .fold(true, |all, &it| all & (it == self.fill))
        })
    }
}

fn bytes(part: Span) -> &'static mut [u8] {
    // SAFETY: part of a live block, and used at once.
    unsafe { core::slice::from_raw_parts_mut(part.start.ptr(), part.len) }
}

fn is_zero(at: Addr, size: usize) -> bool {
    let (block, wiper) = (Span::new(at, size), Wiper::best());
    let len = if size <= LONGEST_FILLED { size } else { 8 * KIB };
    // SAFETY: parts of a live block.
    unsafe { wiper.is_zero(block.head(len)) && wiper.is_zero(block.tail(len.min(8 * KIB))) }
}

impl Model {
    fn admit(&mut self, at: Addr, shadow: Shadow) {
        assert!(at.is_aligned(shadow.align.max(16)));
        assert_eq!(self.heap.size_of(at), shadow.size);
        for offset in [0, shadow.size / 2, shadow.size.saturating_sub(1), shadow.size] {
            assert_eq!(self.heap.bytes_left(at + offset), shadow.size - offset);
        }
        let before = self.live.range(..=at).next_back();
        assert!(before.is_none_or(|(&start, other)| start + other.size < at));
        assert!(self.live.range(at..).next().is_none_or(|(&next, _)| at + shadow.size < next));
        shadow.parts(at).for_each(|part| bytes(part).fill(shadow.fill));
        self.check_unpinned(Span::new(at, shadow.size));
        // What the C library is said to have written is only a hint, so here it is arbitrary.
        if shadow.fill.is_multiple_of(5) && shadow.size <= LONGEST_FILLED {
            self.heap
                .note_written(Span::new(at, shadow.size).tail(shadow.size >> (shadow.fill % 2)));
        }
        self.live.insert(at, shadow);
        self.holders.extend(shadow.pointer.map(|_| at));
    }

    fn withdraw(&mut self, which: usize) -> Option<(Addr, Shadow)> {
        let at = *self.live.keys().nth(which.checked_rem(self.live.len())?)?;
        let shadow = self.live.remove(&at)?;
        assert!(shadow.is_at(at, shadow.size));
        Some((at, shadow))
    }

    fn allocate(&mut self, cache: OwnCache, shadow: Shadow) {
        let call = if shadow.fill.is_multiple_of(4) { Call::Calloc } else { Call::Malloc };
        match self.heap.allocate(
            cache,
            shadow.size,
            shadow.align,
            call,
            Site::of_type(shadow.fill.into(), shadow.fill > 200),
        ) {
            Some(at) => {
                assert!((call != Call::Calloc && !self.wipes) || is_zero(at, shadow.size));
                self.admit(at, shadow);
            }
            None => assert!(self.may_fail),
        }
    }

    fn free(&mut self, cache: OwnCache, which: usize) {
        if let Some((at, shadow)) = self.withdraw(which) {
            // SAFETY: withdrawn.
            unsafe { self.heap.free(cache, at, Claim::sized(Call::FreeSized, shadow.size)) };
            self.leave_pointer(Span::new(at, shadow.size), which ^ usize::from(shadow.fill));
        }
    }

    fn resize(&mut self, cache: OwnCache, which: usize, size: impl FnOnce(usize) -> usize) {
        let Some((at, old)) = self.withdraw(which) else {
            return;
        };
        let size = size(old.size);
        let claim = Claim::sized(Call::Realloc, old.size);
        // SAFETY: withdrawn.
        let resized = unsafe { self.heap.resize(cache, at, size, old.align, claim) };
        assert!(resized.is_some() || (self.may_fail && size > old.size));
        let (to, size) = resized.map_or((at, old.size), |at| (at, size));
        assert!(old.is_at(to, size));
        let pointer = old.pointer.filter(|_| size >= size_of::<Addr>());
        self.admit(to, Shadow { size, pointer, ..old });
        if to != at {
            self.leave_pointer(Span::new(at, old.size), which);
        }
    }

    fn step(&mut self, [action, scale, low, high, extra, fill]: [u8; STEP]) {
        let number = usize::from(u16::from_le_bytes([low, high]));
        let size = match scale {
            0..100 => number % 130,
            100..160 => number % 4300,
            160..215 => number,
            215..245 => number * 8,
            245..253 => number * 64,
            _ => 28 * MIB + number * 256,
        };
        let (thread, extra) = (usize::from(extra % 3), usize::from(extra));
        let cache = self.caches[thread];
        let shadow = Shadow { size, align: 1, fill, pointer: None };
        match action % 32 {
            0..8 => self.allocate(cache, shadow),
            8..10 => self.allocate(cache, Shadow { align: 1 << (extra % 23), ..shadow }),
            10..12 => {
                (0..extra.min(4 * MIB / (size + 1))).for_each(|_| self.allocate(cache, shadow))
            }
            12..20 => self.free(cache, number),
            20..22 => (0..extra)
                .for_each(|index| self.free(cache, number + index * usize::from(fill % 3))),
            22..25 => self.resize(cache, extra, |_| size),
            25..28 => self.resize(cache, extra, |old| {
                (old + old / 512 * usize::from(fill) + number % 40).min(64 * MIB)
            }),
            28 => {
                self.resize(cache, extra, |old| old - (old as u64 * u64::from(fill) / 256) as usize)
            }
            29 if thread > 0 => {
                cache.inspect(|&cache| self.heap.close_cache(cache));
                self.caches[thread] = self.heap.open_cache();
            }
            29 => _ = self.heap.trim(cache),
            30 if self.heap.scanner().is_some() => self.scan(size),
            _ => self.check(),
        }
    }

    fn check(&self) {
        self.heap.check_invariants();
        assert_eq!(self.heap.check_all(self.caches[1], Call::Sweep), 0);
        let (mut live, mut covered) = (Vec::new(), 0);
        self.heap.walk(&mut |piece| match piece {
            Piece::Live(data) => live.push(data.len),
            Piece::Stretch(_, s, _) => covered += s.busy + s.pad + s.quarantined + s.free + s.guard,
        });
        let mut expected: Vec<_> = self.live.values().map(|shadow| shadow.size).collect();
        live.sort_unstable();
        expected.sort_unstable();
        assert_eq!(live, expected);
        let figures = self.heap.figures();
        assert!(figures.live >= live.iter().sum() && (self.may_fail || covered == figures.mapped));
    }
}

/// Which of the calls to the OS fail.
#[derive(Clone, Copy, Default, Debug)]
pub struct Faults {
    /// The first to fail, counted from zero.
    pub first: usize,
    pub count: usize,
    /// As on a kernel before 6.13.
    pub no_guard_markers: bool,
}

/// Plays `script` on a new heap, and panics if the heap strays from the model or does not give
/// everything back at the end. Returns how many calls it made to the OS.
pub fn run(profile: u8, seed: u64, faults: Faults, script: &[u8]) -> usize {
    let text = PROFILES[usize::from(profile) % PROFILES.len()].as_bytes();
    let options = Options::parse(&[text], &mut |error| panic!("{error}"));
    Faulty::lend(faults, |pages| {
        let Some(heap) = Heap::new(pages, options, Random::from_seed(seed)) else {
            return pages.stop_failing();
        };
        let caches = [None, heap.open_cache(), heap.open_cache()];
        let may_fail = faults.count > 0 || options.limit != usize::MAX;
        let roots = Roots::of(&heap);
        let mut model = Model {
            heap,
            caches,
            live: BTreeMap::new(),
            roots,
            holders: BTreeSet::new(),
            may_fail,
            wipes: options.wipe,
        };
        for &step in script.as_chunks().0 {
            model.step(step);
            assert!(model.heap.figures().mapped <= options.limit);
        }
        model.check();
        let mut sizes: Vec<_> = model.live.keys().map(|&at| model.heap.size_of(at)).collect();
        for size in tracked_sizes(&model.heap) {
            sizes.swap_remove(sizes.iter().position(|&it| it == size).expect("a live block's"));
        }
        while !model.live.is_empty() {
            model.free(model.caches[model.live.len() % 3], 0);
        }
        model.caches.iter().flatten().for_each(|&cache| model.heap.close_cache(cache));
        let calls = pages.stop_failing();
        model.heap.drain(None);
        if let Some((scanner, parts)) = model.heap.scanner() {
            scanner.give_up(parts, 0);
            model.heap.drain(None);
        }
        model.check();
        let figures = model.heap.figures();
        assert_eq!((figures.live, figures.idle), (0, 0));
        assert_eq!(tracked_sizes(&model.heap), []);
        // What the OS refuses to unmap may be lost, as address space alone.
        assert!(faults.count > 0 || (figures.mapped, pages.mapped()) == (0, figures.metadata));
        calls
    })
}

fn tracked_sizes(heap: &Heap) -> Vec<usize> {
    let (chunks, mut sizes) = (heap.tracker().map_or(Chunks::NONE, Tracker::chunks), Vec::new());
    // SAFETY: the tracker's records are never unmapped.
    chunks.read(unsafe { own_memory() }, &mut |sample| sizes.push(sample.size()));
    sizes
}

/// Panics if reading `text` as options does, or if a mistake in it weakens anything.
pub fn parse_options(text: &[u8]) {
    let mut mistaken = false;
    let options = Options::parse(&[text], &mut |error| {
        mistaken = true;
        let line = std::format!("{error}");
        assert!(line.len() < 400 && !line.contains('\n'));
    });
    assert!((2..=4096).contains(&options.shuffle) && (1..=4096).contains(&options.delay));
    let default = Options::DEFAULT;
    let as_strong = options.shuffle >= default.shuffle
        && options.delay >= default.delay
        && options.guard_gap <= default.guard_gap
        && options.wipe
        && options.size_check
        && options.seed.is_none();
    assert!(as_strong || !mistaken);
    assert!(std::format!("{}", crate::options::Help(options)).contains("profile="));
    parse_config(text);
}

/// The same for `text` as a configuration file.
fn parse_config(text: &[u8]) {
    use crate::options::{Config, Profile, Program, Sources};
    let Ok(config) = Config::new(text) else { return };
    let mut bad = std::collections::BTreeSet::new();
    for warning in config.warnings() {
        bad.insert(warning.line);
        assert!(!std::format!("{warning}").contains(['\n', '\r']));
    }
    for program in [Program::Known([Some(b"/bin/x"), None]), Program::Unknown] {
        let options = Sources { config, program, ..Sources::new(b"") }.resolve(&mut drop);
        let may_weaken = matches!(program, Program::Known(_)) && bad.len() < config.count_lines();
        let is_on = matches!(options.profile, Profile::Default | Profile::Strict);
        assert!(may_weaken || is_on && options.size_check && !options.is_trial);
    }
}

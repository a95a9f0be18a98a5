//! Start-up: choosing a heap, and sealing it with the options.

use super::{Frontend, aside, compact};
use crate::addr::Span;
use crate::beacon::Beacon;
use crate::guarded::Guarded;
use crate::heap::Heap;
use crate::options::{Options, Profile};
use crate::os::{self, Access, Pages, System};
use crate::random::Random;
use crate::report::{self, note, sealed_room};
use crate::sync::protocol;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicBool, AtomicU32};

#[derive(Clone, Copy)]
pub enum Engine {
    /// Not started, standing aside, or there was no memory to start with.
    None,
    Main(&'static Heap),
    Compact,
}

/// Written once, under `STARTED`, and then made read-only.
#[repr(C)]
struct Settled {
    /// First, where another process looks for it.
    beacon: Beacon,
    heap: Option<Heap>,
    compact: bool,
    guarded: Option<Guarded>,
    /// Theirs, or empty.
    guarded_range: Span,
    stats: bool,
    /// Set last, so that it can be read without a look at `STARTED`.
    copy_check: AtomicBool,
    read_check: bool,
    check_at_exit: bool,
    leak_check: bool,
    is_trial: bool,
    is_off: bool,
}

impl Settled {
    #[inline(always)]
    fn engine(&'static self) -> Engine {
        match &self.heap {
            Some(heap) => Engine::Main(heap),
            None if self.compact => Engine::Compact,
            None => Engine::None,
        }
    }
}

static STARTED: AtomicU32 = AtomicU32::new(0);

/// # Safety
/// The engine is the main heap.
#[inline(always)]
pub unsafe fn main_heap() -> &'static Heap {
    // SAFETY: the caller's promise.
    unsafe { (*sealed_room::<Settled>().0).heap.as_ref().unwrap_unchecked() }
}

#[inline(always)]
fn settled() -> Option<&'static Settled> {
    // SAFETY: written before `STARTED` says so, and never after.
    protocol::has_run(&STARTED).then(|| unsafe { &*sealed_room().0 })
}

#[inline(always)]
pub fn engine() -> Engine {
    settled().map_or(Engine::None, Settled::engine)
}

#[inline(always)]
pub fn guarded() -> Option<&'static Guarded> {
    settled()?.guarded.as_ref()
}

/// # Safety
/// The heap has started.
#[inline(always)]
pub unsafe fn guarded_range() -> Span {
    // SAFETY: the caller's promise.
    unsafe { (*sealed_room::<Settled>().0).guarded_range }
}

pub fn wants_check_at_exit() -> bool {
    settled().is_some_and(|settled| settled.check_at_exit)
}

pub fn wants_leak_check() -> bool {
    settled().is_some_and(|settled| settled.leak_check)
}

/// Whether anything will read the process's memory.
pub fn will_inspect() -> bool {
    wants_leak_check()
        || matches!(engine(), Engine::Main(heap) if heap.scanner().is_some() || heap.tracker().is_some())
}

pub fn is_trial() -> bool {
    settled().is_some_and(|settled| settled.is_trial)
}

/// Whether every call is passed on to another allocator. False before the start.
#[inline(always)]
pub fn stands_aside() -> bool {
    settled().is_some_and(|settled| settled.is_off)
}

pub fn wants_stats() -> bool {
    settled().is_some_and(|settled| settled.stats)
}

/// The option `copy_check`, or false before the start.
#[inline(always)]
pub fn checks_copies() -> bool {
    // SAFETY: it is zero until it is set.
    unsafe { (*sealed_room::<Settled>().0).copy_check.load(Acquire) }
}

/// The option `read_check`.
pub fn checks_read_counts() -> bool {
    settled().is_some_and(|settled| settled.read_check)
}

#[inline(always)]
pub fn started() -> Option<Engine> {
    settled().map(Settled::engine)
}

/// True for the one caller that did it.
pub fn start_once(frontend: impl Frontend) -> bool {
    protocol::once(&STARTED, || settle(aside::choose_options(frontend), frontend.is_sanitized()))
}

/// Not inlined, or the options would be read on top of its large frame.
#[inline(never)]
fn settle(chosen: Options, is_sanitized: bool) {
    let mut options = chosen;
    let is_off = options.profile == Profile::Off;
    if !is_off {
        // SAFETY: it is sealed below.
        unsafe { report::configure(&options) };
    }
    let mut random = options.seed.map_or_else(|| Random::new(os::entropy()), Random::from_seed);
    let guarded = options.guards().then(|| start_guarding(&mut options, &mut random)).flatten();
    let compact = options.profile == Profile::Compact;
    let heap = if compact {
        compact::start(&options, random);
        None
    } else if is_off {
        None
    } else {
        Heap::new(&System, options, random)
    };
    let checks_copies = options.copy_check && heap.is_some();
    let (copy_check, read_check) = (AtomicBool::new(false), options.read_check);
    let Options { stats, check_at_exit, leak_check, is_trial, .. } = options;
    let (place, pages) = sealed_room::<Settled>();
    // SAFETY: nothing reads it yet, nothing writes it again, and it is alone on its pages.
    unsafe {
        place.write(Settled {
            beacon: core::mem::zeroed(),
            heap,
            compact,
            guarded_range: guarded.as_ref().map_or(Span::EMPTY, Guarded::range),
            guarded,
            stats,
            copy_check,
            read_check,
            check_at_exit,
            leak_check,
            is_trial,
            is_off,
        });
        let Settled { beacon, heap, guarded, .. } = &mut *place;
        beacon.light((&chosen, is_sanitized), heap.as_ref(), guarded.as_ref());
        (*place).copy_check.store(checks_copies, Release);
        System.protect(pages, Access::Read);
    }
}

/// Leaves in `options` what is the heap's.
#[cold]
#[inline(never)]
fn start_guarding(options: &mut Options, random: &mut Random) -> Option<Guarded> {
    if options.limit != usize::MAX {
        options.guard_budget = options.guard_budget.min(options.limit / 4);
        options.limit -= options.guard_budget;
    }
    let guarded = Guarded::new(options, Random::new(random.key()));
    match guarded {
        Some(_) => riffle_diagnosis::system::catch_faults(explain_fault),
        None => note(&"blocks cannot be guarded here: they get the ordinary defences"),
    }
    if guarded.as_ref().is_none_or(Guarded::guards_all) {
        options.sample = 0;
    }
    guarded
}

fn explain_fault(fault: &riffle_diagnosis::system::Fault) -> bool {
    guarded().is_some_and(|guarded| guarded.explain(fault))
}

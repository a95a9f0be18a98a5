//! How mistakes are reported. It shares a page with the process's other settings, so that one call
//! makes them all read-only.

use super::{say, trial};
use crate::addr::{Addr, KIB, Span};
use crate::options::{Options, Profile};
use crate::os::PageAligned;
use crate::system::{Collector, Log, Symbolizer};
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;

pub struct Settings {
    pub is_trial: bool,
    /// `profile=debug`.
    pub is_debugging: bool,
    pub symbolizer: Option<&'static Symbolizer>,
    pub collector: Option<&'static Collector>,
    pub log: Log,
}

#[repr(C)]
struct Sealed {
    room: UnsafeCell<MaybeUninit<[u8; 3 * KIB]>>,
    settings: UnsafeCell<Settings>,
}

// SAFETY: written only while the process's heap starts, which every other use waits for.
unsafe impl Sync for Sealed {}

static SEALED: PageAligned<Sealed> = PageAligned(Sealed {
    room: UnsafeCell::new(MaybeUninit::zeroed()),
    settings: UnsafeCell::new(Settings {
        is_trial: false,
        is_debugging: false,
        symbolizer: None,
        collector: None,
        log: Log::NONE,
    }),
});

/// A zeroed place for the caller's own settings, and the pages to seal once they are written.
#[inline(always)]
pub fn sealed_room<T>() -> (*mut T, Span) {
    const { assert!(size_of::<T>() <= 3 * KIB) };
    let room = SEALED.0.room.get();
    (room.cast(), Span::new(Addr::of(room), size_of_val(&SEALED)))
}

pub fn settings() -> &'static Settings {
    // SAFETY: see `Sealed`.
    unsafe { &*SEALED.0.settings.get() }
}

/// # Safety
/// The heap is starting, and its page is not yet sealed.
pub unsafe fn configure(options: &Options) {
    // SAFETY: the caller's promise.
    let settings = unsafe { &mut *SEALED.0.settings.get() };
    settings.is_trial = options.is_trial;
    settings.is_debugging = options.profile == Profile::Debug;
    if settings.is_debugging {
        settings.symbolizer = Symbolizer::find();
    }
    settings.collector = Collector::find();
    if let name @ [_, ..] = options.log.as_bytes() {
        open_log(name, &mut settings.log);
        if options.is_trial && options.profile != Profile::Off {
            trial::announce(&settings.log);
        }
    }
}

#[cold]
#[inline(never)]
fn open_log(name: &[u8], log: &mut Log) {
    match Log::open(name) {
        Ok(opened) => *log = opened,
        Err(error) => say(&format_args!(
            "cannot open the log '{}' (errno {error}): reports go to standard error",
            name.escape_ascii()
        )),
    }
}

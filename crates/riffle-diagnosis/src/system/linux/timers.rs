//! libc runs the function of a `SIGEV_THREAD` timer with every signal blocked.
//!
//! Each such function gets a stand-in that unblocks SIGSEGV first. The timer's value passes
//! through, so nothing has to be kept for a timer, or freed with it.

use super::masks::{bit, change_mask};
use core::sync::atomic::{AtomicUsize, Ordering::SeqCst};

type Notify = unsafe extern "C" fn(usize);

/// `struct sigevent`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Event {
    value: usize,
    signal: core::ffi::c_int,
    kind: core::ffi::c_int,
    function: usize,
    rest: [usize; 5],
}

macro_rules! stand_ins {
    ($($index:literal)*) => { [$(stand_in::<$index>),*] };
}

const STAND_INS: [Notify; 32] = stand_ins!(
    0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31
);
static FUNCTIONS: [AtomicUsize; STAND_INS.len()] = [const { AtomicUsize::new(0) }; _];

unsafe extern "C" fn stand_in<const INDEX: usize>(value: usize) {
    change_mask(libc::SIG_UNBLOCK, bit(libc::SIGSEGV));
    // SAFETY: the program's function, stored before this one was handed out.
    unsafe { core::mem::transmute::<usize, Notify>(FUNCTIONS[INDEX].load(SeqCst))(value) }
}

impl Event {
    /// The same with a stand-in, if it needs one and one is left.
    pub fn unblocking(self) -> Option<Self> {
        (self.kind == libc::SIGEV_THREAD && self.function != 0).then_some(())?;
        let index = FUNCTIONS.iter().position(|place| {
            let found = place.compare_exchange(0, self.function, SeqCst, SeqCst);
            found.is_ok() || found == Err(self.function)
        })?;
        Some(Self { function: STAND_INS[index] as usize, ..self })
    }
}

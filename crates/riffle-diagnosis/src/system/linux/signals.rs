//! Keeping our handler of SIGSEGV in place, and the signal unblocked, whatever the program sets.
//!
//! Exporting `sigaction` and its kin would put them in every process's way. So only while blocks
//! are guarded, libc's symbols and the references already bound to them are pointed here.

use super::fatal;
use super::faults::exchange_fault_action;
use super::libc_signals::{LIBC, NAMES, SetAction, SetHandler, SetMask};
use super::masks::{bit, change_mask};
use super::timers::Event;
use crate::os::find_object;
use core::ffi::{CStr, c_int};
use core::mem::{transmute, zeroed};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use libc::{SIG_ERR, SIGSEGV, sigaction, sighandler_t, sigset_t};

const FAULTS: u64 = bit(SIGSEGV);
const SIG_HOLD: sighandler_t = 2;

/// The signals whose handlers the program believes to block SIGSEGV.
static MASKING: AtomicU64 = AtomicU64::new(0);

/// The kernel's signals are the bits of a set's first word.
fn first_word(set: &mut sigset_t) -> &mut u64 {
    // SAFETY: a set is an array of words.
    unsafe { &mut *core::ptr::from_mut(set).cast() }
}

/// # Safety
/// `set` has at least the kernel's one word.
unsafe fn without_faults(set: *const sigset_t) -> sigset_t {
    // SAFETY: zeroes are a set, and the caller's promise.
    let (mut copy, word) = unsafe { (zeroed(), set.cast::<u64>().read_unaligned()) };
    *first_word(&mut copy) = word & !FAULTS;
    copy
}

/// `sigaction` for any other signal, whose handler must not run with SIGSEGV blocked.
unsafe fn set_other_action(signal: c_int, new: *const sigaction, old: *mut sigaction) -> c_int {
    // SAFETY: the contract of `sigaction`, which succeeds only for a signal that exists.
    unsafe {
        let mut new = new.as_ref().map(|&new| fatal::disguise(signal, new));
        let is_masking = new.as_mut().map(|new| {
            let word = first_word(&mut new.sa_mask);
            core::mem::replace(word, *word & !FAULTS) & FAULTS != 0
        });
        let new = new.as_ref().map_or(core::ptr::null(), |new| new);
        let result = transmute::<usize, SetAction>(LIBC[0].load(Relaxed))(signal, new, old);
        if result == 0 {
            let before = match is_masking {
                Some(true) => MASKING.fetch_or(bit(signal), Relaxed),
                Some(false) => MASKING.fetch_and(!bit(signal), Relaxed),
                None => MASKING.load(Relaxed),
            };
            if let Some(old) = old.as_mut() {
                fatal::reveal(old);
                *first_word(&mut old.sa_mask) |= if before & bit(signal) != 0 { FAULTS } else { 0 };
            }
        }
        result
    }
}

/// Has a fault that raises `signal` reported, if the action is the default and that is wanted.
fn watch_default(signal: c_int) {
    if !fatal::is_watched(signal) {
        return;
    }
    // SAFETY: zeroes are an action, and the one that is set was there before.
    unsafe {
        let mut action: sigaction = zeroed();
        set_other_action(signal, core::ptr::null(), &mut action);
        if action.sa_sigaction == libc::SIG_DFL {
            set_other_action(signal, &action, core::ptr::null_mut());
        }
    }
}

unsafe extern "C" fn set_action(
    signal: c_int,
    new: *const sigaction,
    old: *mut sigaction,
) -> c_int {
    // SAFETY: the contract of `sigaction`.
    unsafe {
        if signal != SIGSEGV {
            return set_other_action(signal, new, old);
        }
        let before = exchange_fault_action(new.as_ref().copied());
        if !old.is_null() {
            old.write(before);
        }
    }
    0
}

unsafe extern "C" fn set_handler<const NAME: usize, const FLAGS: c_int>(
    signal: c_int,
    handler: sighandler_t,
) -> sighandler_t {
    // SAFETY: the contract of `signal`; zeroes are an action.
    unsafe {
        if signal != SIGSEGV || handler == SIG_ERR {
            let old = transmute::<usize, SetHandler>(LIBC[NAME].load(Relaxed))(signal, handler);
            if old != SIG_ERR && handler != SIG_HOLD {
                MASKING.fetch_and(!bit(signal), Relaxed);
            }
            if handler == libc::SIG_DFL {
                watch_default(signal);
            }
            return if fatal::stands_for_default(old) { libc::SIG_DFL } else { old };
        }
        if handler == SIG_HOLD {
            return exchange_fault_action(None).sa_sigaction;
        }
        exchange_fault_action(Some(sigaction {
            sa_sigaction: handler,
            sa_flags: FLAGS,
            ..zeroed()
        }))
        .sa_sigaction
    }
}

/// The kernel kills a thread that faults with the signal blocked, and workers often block them all.
unsafe extern "C" fn set_mask<const NAME: usize>(
    how: c_int,
    new: *const sigset_t,
    old: *mut sigset_t,
) -> c_int {
    // SAFETY: the contract of `sigprocmask`.
    unsafe {
        let libc = transmute::<usize, SetMask>(LIBC[NAME].load(Relaxed));
        if new.is_null() || how == libc::SIG_UNBLOCK {
            return libc(how, new, old);
        }
        libc(how, &without_faults(new), old)
    }
}

/// Stands for any function with up to six arguments that are integers or pointers.
type Any = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> c_int;
type OfNumber = unsafe extern "C" fn(c_int) -> c_int;

/// # Safety
/// As for the function of that name.
unsafe fn call_libc(name: usize, [a, b, c, d, e, f]: [usize; 6]) -> c_int {
    // SAFETY: the caller's promise. Spare arguments lie in registers, and are ignored.
    unsafe { transmute::<usize, Any>(LIBC[name].load(Relaxed))(a, b, c, d, e, f) }
}

/// For a function whose argument `AT` is a mask under which handlers, or a new thread, will run.
unsafe extern "C" fn pass_mask<const NAME: usize, const AT: usize>(
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_int {
    let mut arguments = [a, b, c, d, e, f];
    let given = core::ptr::with_exposed_provenance::<sigset_t>(arguments[AT]);
    // SAFETY: the function's contract.
    unsafe {
        let set = (!given.is_null()).then(|| without_faults(given));
        arguments[AT] = set.as_ref().map_or(0, |set| core::ptr::from_ref(set).expose_provenance());
        call_libc(NAME, arguments)
    }
}

/// For `sigblock` and `sigsetmask`, whose mask is a number.
unsafe extern "C" fn pass_short_mask<const NAME: usize>(mask: c_int) -> c_int {
    // SAFETY: takes no pointers.
    unsafe { call_libc(NAME, [(mask & !(FAULTS as c_int)) as usize, 0, 0, 0, 0, 0]) }
}

/// For `sigignore` and `sighold`, which are `sigset` with a fixed second argument.
unsafe extern "C" fn set_to<const NAME: usize, const HANDLER: sighandler_t>(
    signal: c_int,
) -> c_int {
    // SAFETY: neither takes a pointer, and for SIGSEGV `set_handler` calls nothing by its name.
    unsafe {
        if signal != SIGSEGV {
            return call_libc(NAME, [signal as usize, 0, 0, 0, 0, 0]);
        }
        set_handler::<1, 0>(signal, HANDLER);
    }
    0
}

unsafe extern "C" fn create_timer<const NAME: usize>(
    clock: usize,
    event: *const Event,
    timer: usize,
) -> c_int {
    // SAFETY: the contract of `timer_create`.
    unsafe {
        let changed = event.as_ref().and_then(|event| event.unblocking());
        let event = changed.as_ref().map_or(event, |changed| changed);
        call_libc(NAME, [clock, event.expose_provenance(), timer, 0, 0, 0])
    }
}

/// Sees to the mask that the process has inherited, and to handlers from before the start.
fn unmask_faults() {
    change_mask(libc::SIG_UNBLOCK, FAULTS);
    // libc keeps those in between for itself.
    for signal in (1..32).chain(libc::SIGRTMIN()..=64).filter(|&signal| signal != SIGSEGV) {
        // SAFETY: zeroes are an action, and the one that is set was there before.
        unsafe {
            let mut action: sigaction = zeroed();
            set_other_action(signal, core::ptr::null(), &mut action);
            if *first_word(&mut action.sa_mask) & FAULTS != 0 {
                set_other_action(signal, &action, core::ptr::null_mut());
            }
        }
    }
}

/// Does nothing if this code may be unloaded, or libc is linked statically. Called once, with no
/// lock held.
pub fn stay_first_for_faults() {
    const BSD: c_int = libc::SA_RESTART;
    const SYSV: c_int = libc::SA_RESETHAND | libc::SA_NODEFER;
    let ours: [usize; NAMES.len()] = [
        set_action as SetAction as usize,
        set_handler::<1, BSD> as SetHandler as usize,
        set_handler::<2, BSD> as SetHandler as usize,
        set_handler::<3, SYSV> as SetHandler as usize,
        set_handler::<4, SYSV> as SetHandler as usize,
        set_mask::<5> as SetMask as usize,
        set_mask::<6> as SetMask as usize,
        set_handler::<7, BSD> as SetHandler as usize,
        set_handler::<8, 0> as SetHandler as usize,
        set_to::<9, { libc::SIG_IGN }> as OfNumber as usize,
        set_to::<10, SIG_HOLD> as OfNumber as usize,
        pass_short_mask::<11> as OfNumber as usize,
        pass_short_mask::<12> as OfNumber as usize,
        pass_mask::<13, 0> as Any as usize,
        pass_mask::<14, 3> as Any as usize,
        pass_mask::<15, 3> as Any as usize,
        pass_mask::<16, 5> as Any as usize,
        pass_mask::<17, 4> as Any as usize,
        pass_mask::<18, 4> as Any as usize,
        pass_mask::<19, 1> as Any as usize,
        create_timer::<20> as unsafe extern "C" fn(_, _, _) -> _ as usize,
    ];
    // An old version of a function, at another address, may have another contract.
    let choose = |name: &CStr, bound: usize| {
        let index = LIBC.iter().zip(NAMES).position(|(place, known)| {
            bound != 0 && place.load(Relaxed) == bound && known == name
        })?;
        Some(ours[index])
    };
    if find_object(|object| object.is_ours().then(|| object.is_permanent())) != Some(true) {
        return;
    }
    let is_redirected = find_object(|libc| {
        libc.is_libc().then_some(())?;
        for (name, place) in NAMES.iter().zip(&LIBC) {
            // Nothing can be bound to a name that this libc lacks.
            place.store(libc.current_definition(name).unwrap_or(0), Relaxed);
        }
        // SAFETY: each does what libc's does, and stays loaded.
        unsafe { libc.redirect(&NAMES, &choose) };
        Some(())
    });
    is_redirected.and_then(|()| {
        unmask_faults();
        fatal::OTHER_SIGNALS.into_iter().for_each(watch_default);
        find_object(|object| -> Option<()> {
            // SAFETY: as above.
            unsafe { object.rebind(&choose) };
            None
        })
    });
}

//! Keeping our handler of SIGSEGV in place, and the signal unblocked, whatever the program sets.
//!
//! Exporting `sigaction` and its kin would put them in every process's way. So only while blocks
//! are guarded, libc's symbols and the references already bound to them are pointed here.

use super::faults::exchange_fault_action;
use super::libc_signals::{LIBC, NAMES, SetAction, SetHandler, SetMask};
use crate::os::find_object;
use core::ffi::{CStr, c_int};
use core::mem::{transmute, zeroed};
use core::sync::atomic::Ordering::Relaxed;
use libc::{SIG_ERR, SIGSEGV, sigaction, sighandler_t, sigset_t};

unsafe extern "C" fn set_action(
    signal: c_int,
    new: *const sigaction,
    old: *mut sigaction,
) -> c_int {
    // SAFETY: the contract of `sigaction`.
    unsafe {
        if signal != SIGSEGV {
            return transmute::<usize, SetAction>(LIBC[0].load(Relaxed))(signal, new, old);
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
            return transmute::<usize, SetHandler>(LIBC[NAME].load(Relaxed))(signal, handler);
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
    // SAFETY: the contract of `sigprocmask`. The kernel's signals are the bits of a set's first word.
    unsafe {
        let libc = transmute::<usize, SetMask>(LIBC[NAME].load(Relaxed));
        if new.is_null() || how == libc::SIG_UNBLOCK {
            return libc(how, new, old);
        }
        let mut set = zeroed::<sigset_t>();
        (&raw mut set).cast::<u64>().write(*new.cast::<u64>() & !(1 << (SIGSEGV - 1)));
        libc(how, &set, old)
    }
}

/// Does nothing if this code may be unloaded, or libc is linked statically. Called once, with no
/// lock held.
pub fn stay_first_for_faults() {
    const BSD: c_int = libc::SA_RESTART;
    const SYSV: c_int = libc::SA_RESETHAND | libc::SA_NODEFER;
    let ours = [
        set_action as SetAction as usize,
        set_handler::<1, BSD> as SetHandler as usize,
        set_handler::<2, BSD> as SetHandler as usize,
        set_handler::<3, SYSV> as SetHandler as usize,
        set_handler::<4, SYSV> as SetHandler as usize,
        set_mask::<5> as SetMask as usize,
        set_mask::<6> as SetMask as usize,
    ];
    let index_of = |name: &CStr| NAMES.iter().position(|known| *known == name);
    if find_object(|object| object.is_ours().then(|| object.is_permanent())) != Some(true) {
        return;
    }
    let is_redirected = find_object(|libc| {
        libc.is_libc().then_some(())?;
        for (name, place) in NAMES.iter().zip(&LIBC) {
            // musl lacks one of the names, which nothing can then be bound to.
            place.store(libc.definition(name).unwrap_or(0), Relaxed);
        }
        // SAFETY: each does what libc's does, and stays loaded.
        unsafe { libc.redirect(&NAMES, &|name| Some(ours[index_of(name)?])) };
        Some(())
    });
    is_redirected.and_then(|()| {
        find_object(|object| -> Option<()> {
            let choose = |name: &CStr, bound| {
                index_of(name)
                    .filter(|&index| bound != 0 && LIBC[index].load(Relaxed) == bound)
                    .map(|index| ours[index])
            };
            // SAFETY: as above.
            unsafe { object.rebind(&choose) };
            None
        })
    });
}

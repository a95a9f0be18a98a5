//! Seeing each SIGSEGV before the program does.
//!
//! The kernel is given our handler with the program's own mask and flags, so that a fault which is
//! not ours reaches the program's handler on the stack, and in the state, that it asked for.

use super::masks::send_to_self;
use super::modules::Object;
use super::{Registers, fatal};
use crate::addr::Addr;
use crate::system::{Fault, FaultHook};
use core::ffi::{c_int, c_void};
use core::mem::{transmute, zeroed};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use libc::{SA_RESETHAND, SA_SIGINFO, SIG_DFL, SIG_IGN, SIGSEGV, sigaction, siginfo_t};

#[cfg(target_env = "gnu")]
unsafe extern "C" {
    /// libc's own, whoever has replaced `sigaction`.
    pub(super) fn __sigaction(signal: c_int, new: *const sigaction, old: *mut sigaction) -> c_int;
}
#[cfg(target_env = "musl")]
pub(super) use super::libc_signals::libc_sigaction as __sigaction;

pub(super) type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

static HOOK: AtomicUsize = AtomicUsize::new(0);
/// The program's handler, with its flags that we cannot pass on to the kernel in the top two bits.
static THEIRS: AtomicUsize = AtomicUsize::new(0);
const WITH_INFO: usize = 1 << 63;
const ONCE: usize = 1 << 62;
/// From then on, the record that a thread has of its last fault may be an old one.
static HAS_FAULTED: AtomicBool = AtomicBool::new(false);

pub(super) const SEGV_ACCERR: c_int = 2;

/// Whether the processor's own record bears the signal out. Anyone can send one with any code.
fn is_fault_at(at: usize, context: &libc::mcontext_t) -> bool {
    #[cfg(target_arch = "x86_64")]
    return {
        const PAGE_FAULT: i64 = 14;
        context.gregs[libc::REG_TRAPNO as usize] == PAGE_FAULT
            && context.gregs[libc::REG_CR2 as usize] as usize == at
    };
    #[cfg(target_arch = "aarch64")]
    return at != 0 && context.fault_address as usize == at;
}

#[cfg(target_arch = "x86_64")]
pub(super) fn is_write(context: &libc::mcontext_t) -> bool {
    context.gregs[libc::REG_ERR as usize] & 2 != 0
}

/// Looks for the syndrome among the records that follow the registers.
#[cfg(target_arch = "aarch64")]
pub(super) fn is_write(context: &libc::mcontext_t) -> bool {
    const ESR_MAGIC: u64 = 0x4553_5201;
    // SAFETY: the context ends in 4096 bytes of records.
    let mut words: &[u64] =
        unsafe { &*core::ptr::from_ref(context).add(1).cast::<[u64; 512]>().sub(1) };
    while let [head, syndrome, ..] = *words {
        match (head & 0xffff_ffff, (head >> 32) as usize / 8) {
            (ESR_MAGIC, _) => return syndrome & 1 << 6 != 0,
            (_, 0) => break,
            (_, len) => words = words.get(len..).unwrap_or_default(),
        }
    }
    false
}

/// # Safety
/// The arguments are the kernel's, or null: a handler that chains to ours may drop them.
unsafe fn is_mended(info: *mut siginfo_t, context: *mut c_void) -> bool {
    // SAFETY: the caller's promise; `HOOK` is set before any handler.
    unsafe {
        let (Some(info), Some(context)) =
            (info.as_ref(), context.cast::<libc::ucontext_t>().as_ref())
        else {
            return false;
        };
        let (context, hook) =
            (&context.uc_mcontext, transmute::<usize, FaultHook>(HOOK.load(SeqCst)));
        // Codes up to 0 are those of signals that a process has sent.
        info.si_code > 0
            && hook(&Fault {
                at: Addr::of(info.si_addr()),
                is_write: is_write(context),
                is_forbidden: info.si_code == SEGV_ACCERR,
                registers: Registers::of(context),
            })
    }
}

/// Stands for the default action. It needs no state, as the child of a `vfork` may ask for it.
unsafe extern "C" fn or_die(_: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: a handler's arguments. Zeroes are the default action.
    unsafe {
        let has_faulted = HAS_FAULTED.swap(true, SeqCst);
        if is_mended(info, context) {
            return;
        }
        fatal::announce(info, context);
        __sigaction(SIGSEGV, &zeroed(), core::ptr::null_mut());
        // A fault comes again by itself, and the kernel logs it; a signal that was sent does not.
        let info = info.as_ref().filter(|info| info.si_code > 0);
        let comes_again =
            info.zip(context.cast::<libc::ucontext_t>().as_ref()).is_some_and(|(info, context)| {
                info.si_code != libc::SI_KERNEL
                    && is_fault_at(info.si_addr().addr(), &context.uc_mcontext)
            });
        if has_faulted || !comes_again {
            send_to_self(SIGSEGV, info);
        }
    }
}

/// Stands for `SIG_IGN`, under which a fault kills all the same.
unsafe extern "C" fn or_ignore(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: a handler's arguments.
    unsafe {
        if info.as_ref().is_some_and(|info| info.si_code > 0) {
            or_die(signal, info, context);
        }
    }
}

unsafe extern "C" fn or_pass_on(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: a handler's arguments. One that takes only the first ignores the others.
    unsafe {
        HAS_FAULTED.store(true, SeqCst);
        if is_mended(info, context) {
            return;
        }
        fatal::note_passing_on(info, context);
        let theirs = THEIRS.load(SeqCst);
        if theirs & ONCE != 0 {
            exchange_fault_action(Some(zeroed()));
        }
        transmute::<usize, Handler>(theirs & !(WITH_INFO | ONCE))(signal, info, context);
    }
}

/// `sigaction` for SIGSEGV as the program sees it: sets `new`, if given, and returns the old action.
pub fn exchange_fault_action(mut new: Option<sigaction>) -> sigaction {
    let [or_die, or_ignore, or_pass_on] =
        [or_die as Handler, or_ignore, or_pass_on].map(|handler| handler as usize);
    let theirs = THEIRS.load(SeqCst);
    // Only a signal stack has room for a handler once the thread's own has overflowed.
    let for_overflows = if fatal::is_watching() { libc::SA_ONSTACK } else { 0 };
    if let Some(new) = &mut new
        && ![or_die, or_ignore, or_pass_on].contains(&new.sa_sigaction)
    {
        let bit = |flag, bit| if new.sa_flags & flag != 0 { bit } else { 0 };
        if new.sa_sigaction == SIG_DFL {
            new.sa_sigaction = or_die;
            new.sa_flags |= for_overflows;
        } else if new.sa_sigaction == SIG_IGN {
            new.sa_sigaction = or_ignore;
            new.sa_flags |= libc::SA_RESTART;
        } else {
            THEIRS.store(
                new.sa_sigaction | bit(SA_SIGINFO, WITH_INFO) | bit(SA_RESETHAND, ONCE),
                SeqCst,
            );
            new.sa_sigaction = or_pass_on;
        }
        new.sa_flags = new.sa_flags & !SA_RESETHAND | SA_SIGINFO;
    }
    // SAFETY: zeroes are an action, and both pointers are good.
    let mut old = unsafe {
        let mut old = zeroed();
        __sigaction(SIGSEGV, new.as_ref().map_or(core::ptr::null(), |new| new), &mut old);
        old
    };
    let theirs = match old.sa_sigaction {
        handler if handler == or_die => {
            old.sa_flags &= !for_overflows;
            SIG_DFL
        }
        handler if handler == or_ignore => SIG_IGN,
        handler if handler == or_pass_on => theirs,
        _ => return old,
    };
    let flag = |bit, flag| if theirs & bit != 0 { flag } else { 0 };
    old.sa_sigaction = theirs & !(WITH_INFO | ONCE);
    old.sa_flags =
        old.sa_flags & !SA_SIGINFO | flag(WITH_INFO, SA_SIGINFO) | flag(ONCE, SA_RESETHAND);
    old
}

/// Has `hook` see every fault from now on. Called once.
pub fn catch_faults(hook: FaultHook) {
    HOOK.store(hook as usize, SeqCst);
    exchange_fault_action(Some(exchange_fault_action(None)));
}

/// Steps aside if this code is in a library that may be about to be unloaded.
pub fn release_faults() {
    if Object::own().is_none_or(|own| !own.is_executable() && !own.is_libriffle()) {
        // SAFETY: the program's own action.
        unsafe { __sigaction(SIGSEGV, &exchange_fault_action(None), core::ptr::null_mut()) };
    }
}

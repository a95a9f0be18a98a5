//! Seeing a fault that is about to kill the process.
//!
//! A handler stands for the default action, and only for that. One that the program sets for
//! SIGBUS, SIGFPE or SIGILL goes to the kernel as it is.

use super::faults::{__sigaction, Handler, SEGV_ACCERR, exchange_fault_action, is_write};
use super::masks::send_to_self;
use super::readable::PAGE;
use super::{Registers, is_readable, process_number};
use crate::addr::{Addr, KIB};
use crate::system::FatalFault;
use core::ffi::{c_int, c_void};
use core::mem::{transmute, zeroed};
use core::sync::atomic::{
    AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};
use libc::{
    SA_SIGINFO, SIG_DFL, SIGBUS, SIGFPE, SIGILL, SIGSEGV, sigaction, siginfo_t, ucontext_t,
};

/// Those that a fault raises, besides SIGSEGV.
pub const OTHER_SIGNALS: [c_int; 3] = [SIGBUS, SIGFPE, SIGILL];

/// A fault this near to the stack pointer is taken for the end of the stack.
const FRAME: usize = 64 * KIB;
const FPE_INTDIV: c_int = 1;

static HOOK: AtomicUsize = AtomicUsize::new(0);
/// The last SIGSEGV that went to the program's handler: where its context is, its instruction, its
/// code and its address. Another thread's may take its place.
static PASSED_ON: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; _];

/// Has `hook` see each fault that kills. Called once, between `catch_faults` and
/// `stay_first_for_faults`, without which only SIGSEGV is watched.
pub fn watch_fatal_faults(hook: fn(&FatalFault)) {
    HOOK.store(hook as usize, SeqCst);
    exchange_fault_action(Some(exchange_fault_action(None)));
}

pub fn is_watching() -> bool {
    HOOK.load(SeqCst) != 0
}

/// Whether `signal` is one of [`OTHER_SIGNALS`], and its default action is to be ours.
pub fn is_watched(signal: c_int) -> bool {
    is_watching() && OTHER_SIGNALS.contains(&signal)
}

pub fn stands_for_default(handler: usize) -> bool {
    handler == die as Handler as usize
}

/// What the kernel is given for the program's `action`.
pub fn disguise(signal: c_int, mut action: sigaction) -> sigaction {
    if action.sa_sigaction == SIG_DFL && is_watched(signal) {
        action.sa_sigaction = die as Handler as usize;
        action.sa_flags |= SA_SIGINFO;
    }
    action
}

/// Undoes [`disguise`].
pub fn reveal(action: &mut sigaction) {
    if stands_for_default(action.sa_sigaction) {
        action.sa_sigaction = SIG_DFL;
        action.sa_flags &= !SA_SIGINFO;
    }
}

/// The signal arrives once this returns, and so with the registers of the fault.
#[inline(never)]
unsafe extern "C" fn die(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: a handler's arguments. Zeroes are the default action.
    unsafe {
        announce(info, context);
        __sigaction(signal, &zeroed(), core::ptr::null_mut());
        send_to_self(signal, info.as_ref());
    }
}

/// Notes a fault that the program's handler is about to get, as that may raise it again.
///
/// # Safety
/// The arguments are the kernel's, or null.
#[inline(never)]
pub unsafe fn note_passing_on(info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the caller's promise.
    let given = unsafe { info.as_ref().zip(context.cast::<ucontext_t>().as_ref()) };
    if let Some((info, context)) = given.filter(|(info, _)| info.si_code > 0 && is_watching()) {
        let (pc, _) = Registers::of(&context.uc_mcontext).place();
        let words =
            [Addr::of(context).bits(), pc.bits(), info.si_code as usize, address(info).bits()];
        PASSED_ON.iter().zip(words).for_each(|(place, word)| place.store(word, Relaxed));
    }
}

/// The fault whose handler has raised this signal in order to die of it, as Python's does. Either
/// that handler is still running, or it has returned to the faulty instruction.
fn raised_again(info: &siginfo_t, context: &ucontext_t) -> Option<FatalFault> {
    // SAFETY: the record of a signal that was sent has this field.
    let is_own = unsafe { info.si_pid() } as u32 == process_number();
    let [place, pc, code, at] = PASSED_ON.each_ref().map(|word| word.load(Relaxed));
    let (place, (_, sp)) = (Addr::new(place), Registers::of(&context.uc_mcontext).place());
    let is_running = || {
        sp < place
            && place - sp < FRAME
            && is_readable(place)
            && is_readable(place + (size_of::<ucontext_t>() - 1))
    };
    (info.si_signo == SIGSEGV && is_own && (place == Addr::of(context) || is_running()))
        .then_some(())?;
    // SAFETY: readable, aligned as the kernel left it, and all integers.
    let context = unsafe { &(*place.ptr::<ucontext_t>()).uc_mcontext };
    (Registers::of(context).place().0.bits() == pc)
        .then(|| describe(SIGSEGV, code as c_int, Addr::new(at), context))
}

fn address(info: &siginfo_t) -> Addr {
    // SAFETY: every fault's record has this field.
    Addr::of(unsafe { info.si_addr() })
}

/// Tells the hook, if there is one and the signal is a fault's.
///
/// # Safety
/// The arguments are the kernel's, or null.
#[inline(never)]
pub unsafe fn announce(info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the caller's promise; `HOOK` is null or such a function.
    let (info, context, hook) = unsafe {
        let hook = transmute::<usize, Option<fn(&FatalFault)>>(HOOK.load(SeqCst));
        (info.as_ref(), context.cast::<ucontext_t>().as_ref(), hook)
    };
    let (Some(info), Some(context), Some(hook)) = (info, context, hook) else { return };
    // Codes up to 0 are those of signals that a process has sent.
    let fault = match info.si_code {
        ..=0 => raised_again(info, context),
        code => Some(describe(info.si_signo, code, address(info), &context.uc_mcontext)),
    };
    fault.iter().for_each(hook);
}

fn describe(number: c_int, code: c_int, at: Addr, context: &libc::mcontext_t) -> FatalFault {
    let registers = Registers::of(context);
    let (pc, sp) = registers.place();
    let signal = match number {
        SIGSEGV => "SIGSEGV",
        SIGBUS => "SIGBUS",
        SIGFPE => "SIGFPE",
        _ => "SIGILL",
    };
    let plain = |act, cause| FatalFault { signal, act, at: None, cause, registers };
    let cause = match (number, code) {
        (SIGFPE, FPE_INTDIV) => {
            return plain("arithmetic", "a division by zero, or one that overflows");
        }
        (SIGFPE, _) => return plain("arithmetic", "an exception that is set to trap"),
        (SIGILL, _) => return plain("an instruction", "a trap, or one that this processor lacks"),
        (_, libc::SI_KERNEL) => return plain("an access", "a wild or misaligned address"),
        (SIGBUS, libc::BUS_ADRALN) => return plain("an access", "a misaligned address"),
        (SIGBUS, _) => "which has nothing behind it, as past the end of a mapped file",
        _ if at.bits() < PAGE => "through a null pointer",
        _ if at != pc && at.bits().abs_diff(sp.bits()) < FRAME => "a stack overflow",
        (_, SEGV_ACCERR) => "which is protected",
        _ => "which is not mapped",
    };
    let (act, registers) = match is_write(context) {
        true => ("a write", registers),
        false if at == pc => ("a jump", registers.before_call().unwrap_or(registers)),
        false => ("a read", registers),
    };
    FatalFault { signal, act, at: Some(at), cause, registers }
}

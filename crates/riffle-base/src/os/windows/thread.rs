//! A thread's word, its exit, and sleeping on an address.
//!
//! The word is in thread-local storage and the hooks are the module's TLS callbacks. Fiber-local
//! storage has destructors, but they run when a fiber is deleted, on any thread, and would outlive
//! an unloaded DLL.

use super::process::terminate;
use crate::os::portable::quietly;
use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32};
use windows_sys::Win32::Foundation::STATUS_THREAD_IS_TERMINATING;
use windows_sys::Win32::System::Threading::{
    GetCurrentThreadId, INFINITE, TLS_OUT_OF_INDEXES, TlsAlloc, TlsFree, TlsGetValue, TlsSetValue,
    WaitOnAddress, WakeByAddressAll, WakeByAddressSingle,
};

type Hook = extern "C" fn(*mut c_void);

/// While there is none the word stays zero, and threads use a shared cache.
static INDEX: AtomicU32 = AtomicU32::new(TLS_OUT_OF_INDEXES);
static HOOK: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// This thread's word, at first zero.
#[inline(always)]
pub fn thread_word<const AT_START: bool>() -> usize {
    let index = INDEX.load(Acquire);
    #[cfg(target_arch = "x86_64")]
    if index < 64 {
        let word;
        // SAFETY: reads `TlsSlots` of this thread's TEB, whose layout winternl.h gives.
        unsafe {
            core::arch::asm!("mov {}, gs:[0x1480 + 8 * {}]", out(reg) word, in(reg) index as usize,
                options(nostack, readonly, preserves_flags));
        }
        return word;
    }
    word_by_call(index)
}

#[inline(never)]
fn word_by_call(index: u32) -> usize {
    if index == TLS_OUT_OF_INDEXES {
        return 0;
    }
    // SAFETY: our index. Even a success changes the last error.
    quietly(|| unsafe { TlsGetValue(index) }).addr()
}

#[inline]
pub fn set_thread_word(word: usize) {
    let index = INDEX.load(Acquire);
    if index != TLS_OUT_OF_INDEXES {
        // SAFETY: our index.
        quietly(|| unsafe { TlsSetValue(index, ptr::without_provenance(word)) });
    }
}

/// Never zero.
#[inline]
pub fn thread_id() -> usize {
    // SAFETY: no arguments, no effects.
    unsafe { GetCurrentThreadId() as usize }
}

/// Has the loader call `$hook` for one reason. `$section` sorts after the callbacks of the C
/// runtime and of std, which run destructors that free.
#[macro_export]
macro_rules! tls_callback {
    ($name:ident in $section:literal, $reason:expr, $hook:path) => {
        #[used]
        #[unsafe(link_section = $section)]
        static $name: extern "system" fn(usize, u32, usize) = {
            extern "system" fn callback(_module: usize, reason: u32, _: usize) {
                if reason == $reason {
                    $hook();
                }
            }
            callback
        };
    };
}

/// Has a function run at exit, or when this library is unloaded.
#[macro_export]
macro_rules! at_unload {
    ($hook:path) => {
        const DLL_PROCESS_DETACH: u32 = 0;
        $crate::tls_callback!(AT_UNLOAD in ".CRT$XLY", DLL_PROCESS_DETACH, $hook);
    };
}

const DLL_THREAD_DETACH: u32 = 3;
tls_callback!(AT_THREAD_EXIT in ".CRT$XLX", DLL_THREAD_DETACH, thread_exits);

fn thread_exits() {
    if watch_this_thread() {
        // SAFETY: stored before the index, which this thread has seen.
        let hook = unsafe { core::mem::transmute::<*mut (), Hook>(HOOK.load(Relaxed)) };
        hook(ptr::null_mut());
    }
}

/// Has `hook` run as each watched thread exits. Called once.
pub fn on_thread_exit(hook: Hook) {
    unsafe extern "C" {
        static _tls_used: u8;
    }
    // SAFETY: the C runtime's TLS directory. Unless it is named, a module has no callbacks.
    unsafe { (&raw const _tls_used).read_volatile() };
    HOOK.store(hook as *mut (), Relaxed);
    // SAFETY: no arguments.
    INDEX.store(quietly(|| unsafe { TlsAlloc() }), Release);
}

/// Whether the exit hook will run for this thread: it does if the word is not zero.
pub fn watch_this_thread() -> bool {
    thread_word::<false>() != 0
}

/// Gives the index back, as a DLL may be loaded and unloaded many times.
pub fn stop_thread_hooks() {
    let index = INDEX.swap(TLS_OUT_OF_INDEXES, Acquire);
    if index != TLS_OUT_OF_INDEXES {
        // SAFETY: our index, freed once.
        quietly(|| unsafe { TlsFree(index) });
    }
}

/// Sleeps if `word` holds `expected`. May return early.
pub fn wait(word: &AtomicU32, expected: u32) {
    #[link(name = "ntdll")]
    unsafe extern "system" {
        safe fn RtlDllShutdownInProgress() -> u8;
    }
    // `ExitProcess` ends the other threads wherever they are, and then runs destructors. Nobody
    // is left to wake this one, and what the lock guards may be half changed.
    if RtlDllShutdownInProgress() != 0 && word.load(Relaxed) == expected {
        terminate(STATUS_THREAD_IS_TERMINATING);
    }
    let (word, expected) = (word.as_ptr().cast(), (&raw const expected).cast());
    // SAFETY: only reads the two words.
    quietly(|| unsafe { WaitOnAddress(word, expected, size_of::<u32>(), INFINITE) });
}

pub fn wake_one(word: &AtomicU32) {
    // SAFETY: the address is only a key.
    unsafe { WakeByAddressSingle(word.as_ptr().cast()) }
}

pub fn wake_all(word: &AtomicU32) {
    // SAFETY: the address is only a key.
    unsafe { WakeByAddressAll(word.as_ptr().cast()) }
}

//! A thread's word and its exit, both through one `pthread` key. While there is no key the word
//! stays zero, and threads use a shared cache.

use crate::os::portable::quietly;
use core::ffi::c_void;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize};

type Hook = extern "C" fn(*mut c_void);

const NO_KEY: usize = usize::MAX;
static KEY: AtomicUsize = AtomicUsize::new(NO_KEY);
static HOOK: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

#[inline(always)]
fn decode(key: usize) -> Option<libc::pthread_key_t> {
    (key != NO_KEY).then_some(key as _)
}

/// This thread's word, at first zero.
#[inline(always)]
pub fn thread_word<const AT_START: bool>() -> usize {
    // SAFETY: our key.
    decode(KEY.load(Acquire)).map_or(0, |key| unsafe { libc::pthread_getspecific(key) }.addr())
}

#[inline]
pub fn set_thread_word(word: usize) {
    if let Some(key) = decode(KEY.load(Acquire)) {
        // SAFETY: our key.
        quietly(|| unsafe { libc::pthread_setspecific(key, ptr::without_provenance(word)) });
    }
}

/// Never zero, and the same in a forked child as in the thread that forked.
#[inline]
pub fn thread_id() -> usize {
    // SAFETY: no arguments, no effects.
    unsafe { libc::pthread_self() as usize }
}

/// The word has been cleared, and the hook wants to read it. It ends cleared again, or this would
/// be called until the system gives up, which some complain of.
extern "C" fn destroy(word: *mut c_void) {
    set_thread_word(word.addr());
    // SAFETY: stored before the key, which this thread has seen.
    let hook = unsafe { core::mem::transmute::<*mut (), Hook>(HOOK.load(Relaxed)) };
    hook(word);
    set_thread_word(0);
}

/// Has `hook` run as each watched thread exits. Called once.
pub fn on_thread_exit(hook: Hook) {
    HOOK.store(hook as *mut (), Relaxed);
    let mut key = 0;
    // SAFETY: `stop_thread_hooks` deletes the key before `destroy` can be unloaded.
    if quietly(|| unsafe { libc::pthread_key_create(&mut key, Some(destroy)) }) == 0 {
        KEY.store(key as usize, Release);
    }
}

/// Whether the exit hook will run for this thread: it does if the word is not zero.
pub fn watch_this_thread() -> bool {
    thread_word::<false>() != 0
}

/// Keeps threads that outlive a `dlclose` from calling into unloaded code.
pub fn stop_thread_hooks() {
    if let Some(key) = decode(KEY.swap(NO_KEY, Acquire)) {
        // SAFETY: our key, deleted once.
        unsafe { libc::pthread_key_delete(key) };
    }
}

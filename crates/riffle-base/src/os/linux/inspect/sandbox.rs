//! Which calls a seccomp filter leaves us, as far as can be told without making them.

use super::kernel::{File, Kernel, Means, PROBES};
use super::{filter, known};
use crate::addr::Addr;
use crate::os::{advice_is_real, find_object, syscall, thread_id};
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicBool, AtomicU16, AtomicUsize};

/// The [`Means`] of a step that starts now.
static ALLOWED: AtomicU16 = AtomicU16::new(0);
/// The [`Means`] that the program's own filters rule out.
static FORBIDDEN: AtomicU16 = AtomicU16::new(0);
/// Whether one of these may be in force already.
static IS_FILTERED: AtomicBool = AtomicBool::new(false);
static IS_PREPARED: AtomicBool = AtomicBool::new(false);
/// The thread that is in a step, and the one that is noticing a filter.
static RUNNER: AtomicUsize = AtomicUsize::new(0);
static NOTICER: AtomicUsize = AtomicUsize::new(0);

/// Keeps a filter from being installed while it lives.
pub struct Running(());

impl Running {
    pub fn begin() -> Self {
        RUNNER.store(thread_id(), SeqCst);
        Self(())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        RUNNER.store(0, SeqCst);
    }
}

pub fn allowed() -> Means {
    let means = Means(ALLOWED.load(SeqCst) & !FORBIDDEN.load(SeqCst));
    if means == Means::ALL && has_unseen_filter() { Means::FILES.with(Means::TOUCH) } else { means }
}

/// One may have come by a bare system call, or by a `prctl` that was looked up in the C library itself.
fn has_unseen_filter() -> bool {
    // SAFETY: only asks.
    let mode = unsafe { syscall(libc::SYS_prctl, [libc::PR_GET_SECCOMP as usize]) };
    !matches!(mode, Ok(0) | Err(libc::EINVAL))
}

/// These two tell a step that is under way what it has lost.
pub fn is_filtered() -> bool {
    IS_FILTERED.load(SeqCst)
}

pub fn forbids(means: Means) -> bool {
    FORBIDDEN.load(SeqCst) & means.0 != 0
}

/// False once the program has installed a filter that may kill for asking whether a page is readable.
pub fn may_probe() -> bool {
    !forbids(Means::PROBE)
}

/// Called once the heap has started, if it will scan or track. A wrapper of the loader's functions may allocate.
pub fn prepare() {
    known::note_objects();
    super::clock::prepare();
    let will_notice = will_notice();
    let _running = Running::begin();
    IS_PREPARED.store(true, SeqCst);
    // An emulator's files describe its own mappings and pages.
    let may_ask = will_notice && !forbids(Means::FILES) && advice_is_real();
    ALLOWED.store(if may_ask { inherited() } else { Means::NONE }.with(Means::TOUCH).0, SeqCst);
}

/// Whether the process's calls of `prctl` come to this object. If it was opened later, or hides the
/// name, a filter may arrive unseen at any time.
fn will_notice() -> bool {
    let verdict = find_object(|object| match object.is_ours() {
        true => Some(object.is_program() || object.definition(c"prctl").is_some()),
        false => object.is_libc().then_some(false),
    });
    // A static program may not have noted its own headers yet.
    verdict.unwrap_or(true)
}

/// What the filters that came through `exec` must allow. Without `/proc` there may be any.
fn inherited() -> Means {
    let (mut kernel, mut is_free) = (Kernel::new(Means::FILES, Means::NONE), true);
    let read = kernel.each_line(File::Status, &mut [0; 256], &mut |line| {
        let mode = line.strip_prefix(b"Seccomp:");
        is_free = mode.is_none_or(|mode| mode.trim_ascii() == b"0");
        mode.is_none()
    });
    if read.is_ok() && is_free { Means::ALL } else { Means::FILES }
}

/// What the program is about to install.
#[derive(Clone, Copy)]
pub enum Filter {
    Strict,
    /// The address of a `struct sock_fprog`, which need not be valid.
    Program(Addr),
}

/// Lets a running step end, notes the mappings, and keeps later steps to what `filter` allows.
pub fn notice_filter(filter: Filter) {
    if !IS_PREPARED.load(SeqCst) {
        let kept = if matches!(filter, Filter::Strict) { Means::NONE } else { Means::TOUCH };
        FORBIDDEN.fetch_or(!kept.0, SeqCst);
        if !IS_PREPARED.load(SeqCst) {
            return;
        }
    }
    let me = thread_id();
    let is_nested = NOTICER.load(SeqCst) == me;
    wait_until(|| is_nested || NOTICER.compare_exchange(0, me, SeqCst, SeqCst).is_ok());
    let mut kernel = Kernel::new(allowed(), Means::NONE);
    let mut kept = Means::NONE;
    for (means, advice) in PROBES {
        if let Filter::Program(program) = filter
            && filter::bears_advice(&mut kernel, program, advice).unwrap_or(means == Means::TOUCH)
        {
            kept = kept.with(means);
        }
    }
    FORBIDDEN.fetch_or(!kept.0, SeqCst);
    wait_until(|| [0, me].contains(&RUNNER.load(SeqCst)));
    if kernel.allows(Means::TEXT) {
        known::note_mappings(&mut kernel);
    }
    drop(kernel);
    IS_FILTERED.store(true, SeqCst);
    NOTICER.store(0, SeqCst);
}

/// Gives up after half a second: in the child of a bare `clone` the other thread is gone. If it is
/// merely slow, [`is_filtered`] stops it.
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let (word, pause) = (0u32, libc::timespec { tv_sec: 0, tv_nsec: 500_000 });
    let (word, pause) = (Addr::of(&word).bits(), Addr::of(&pause).bits());
    let operation = (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG) as usize;
    for _ in (0..1000).take_while(|_| !is_done()) {
        // SAFETY: only sleeps.
        let _ = unsafe { syscall(libc::SYS_futex, [word, operation, 0, pause]) };
    }
}

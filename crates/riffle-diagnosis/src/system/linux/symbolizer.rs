//! Running `riffle symbolize` on a report. Debugging information is read there, in a sound process.

use super::masks::{change_mask, take_signal};
use super::{File, joined, reserved, syscall};
use crate::addr::{KIB, MIB, Span};
use crate::os::{Pages, System, environment};
use core::ffi::{CStr, c_int, c_void};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How long a report waits for its source lines.
const PATIENCE_SECONDS: u64 = 10;
/// The exit status of a keeper that has run out of it.
const TOO_SLOW: c_int = 1;
/// No later report waits again.
static WAS_TOO_SLOW: AtomicBool = AtomicBool::new(false);

/// Copied from the environment at the start, as the program may change that.
pub struct Symbolizer {
    command: [u8; 4 * KIB],
    /// The one entry of its environment.
    symbols: [u8; 4 * KIB],
}

struct Child<'a> {
    symbolizer: &'a Symbolizer,
    input: File,
    output: File,
    stack: *mut c_void,
}

fn is_runnable(path: &CStr) -> bool {
    let path = path.as_ptr().expose_provenance();
    // SAFETY: the kernel only reads `path`.
    unsafe { syscall(libc::SYS_faccessat, [libc::AT_FDCWD as usize, path, libc::X_OK as usize]) }
        .is_ok()
}

/// A file in memory, with a number that is no standard stream's even if those are closed.
fn scratch_file() -> Option<File> {
    let arguments = [c"riffle".as_ptr().expose_provenance(), libc::MFD_CLOEXEC as usize];
    // SAFETY: the kernel only reads the name.
    File(unsafe { syscall(libc::SYS_memfd_create, arguments) }.ok()?).duplicate(3)
}

/// Returns its wait status.
fn reap(process: c_int) -> c_int {
    let mut status: c_int = 0;
    let arguments =
        [process as usize, (&raw mut status).expose_provenance(), libc::__WALL as usize];
    // SAFETY: the kernel writes the status. If another thread reaps it first, it has ended too.
    while unsafe { syscall(libc::SYS_wait4, arguments) } == Err(libc::EINTR) {}
    status
}

const LIKE_VFORK: c_int = libc::CLONE_VM | libc::CLONE_VFORK;

/// The symbolizer's parent. A process that has called `execve` ends with a SIGCHLD whatever it was
/// started with, and any `wait` can reap it. This one never does, so the program sees neither.
extern "C" fn keep_symbolizer(child: *mut c_void) -> c_int {
    // SAFETY: the program's thread sleeps until this has ended. The signal actions are a copy, and
    // zeroes are the default one: an ignored SIGCHLD would not be sent.
    unsafe {
        let action = [0_usize; 4];
        let arguments = [libc::SIGCHLD as usize, action.as_ptr().expose_provenance(), 0, 8];
        let _ = syscall(libc::SYS_rt_sigaction, arguments);
        let stack = (*child.cast::<Child<'_>>()).stack;
        let process = libc::clone(become_symbolizer, stack, LIKE_VFORK | libc::SIGCHLD, child);
        if process <= 0 {
            return 0;
        }
        let has_ended = take_signal(libc::SIGCHLD, PATIENCE_SECONDS).is_some();
        // Its group, with all that it has started, and itself in case it has none.
        for target in [-process, process] {
            let _ = syscall(libc::SYS_kill, [target as usize, libc::SIGKILL as usize]);
        }
        reap(process);
        if has_ended { 0 } else { TOO_SLOW }
    }
}

extern "C" fn become_symbolizer(child: *mut c_void) -> c_int {
    // SAFETY: the parent sleeps until this has called `execve`, and the calls only read strings.
    unsafe {
        let Child { symbolizer, input, output, .. } = &*child.cast::<Child<'_>>();
        let arguments = [c"riffle".as_ptr(), c"symbolize".as_ptr(), core::ptr::null()];
        let environment = [symbolizer.symbols.as_ptr(), core::ptr::null()];
        let _ = syscall(libc::SYS_setpgid, [0, 0]);
        let _ = syscall(libc::SYS_lseek, [input.0, 0, libc::SEEK_SET as usize]);
        let _ = syscall(libc::SYS_dup3, [input.0, 0]);
        let _ = syscall(libc::SYS_dup3, [output.0, 1]);
        let _ = syscall(libc::SYS_close, [2]);
        let pointers: [*const u8; 3] =
            [symbolizer.command.as_ptr(), arguments.as_ptr().cast(), environment.as_ptr().cast()];
        let _ = syscall(libc::SYS_execve, pointers.map(<*const u8>::expose_provenance));
    }
    127
}

impl Symbolizer {
    /// The command that `RIFFLE_SYMBOLIZER` names, or else `riffle` on the path. A privileged
    /// process has none.
    pub fn find() -> Option<&'static Self> {
        // SAFETY: fresh, zero, and never unmapped.
        let found = unsafe { &mut *reserved::map_lazily(size_of::<Self>())?.ptr::<Self>() };
        let mut attempt =
            |parts: &[&[u8]]| joined(parts, &mut found.command).is_some_and(is_runnable);
        let is_found = environment("RIFFLE_SYMBOLIZER", |path| attempt(&[path])).or_else(|| {
            environment("PATH", |list| {
                let mut directories = list.split(|&byte| byte == b':');
                directories.any(|path| path.starts_with(b"/") && attempt(&[path, b"/riffle"]))
            })
        })?;
        environment("RIFFLE_SYMBOLS", |paths| {
            if joined(&[b"RIFFLE_SYMBOLS=", paths], &mut found.symbols).is_none() {
                found.symbols[0] = 0;
            }
        });
        is_found.then_some(found)
    }

    /// Shows `show` these lines with their frames named, and says whether it could.
    pub fn translate(&self, lines: &[u8], show: &mut dyn FnMut(&[u8])) -> bool {
        if WAS_TOO_SLOW.load(Relaxed) {
            return false;
        }
        let Some(start) = reserved::map_lazily(MIB) else { return false };
        // SAFETY: mapped just now, and unmapped after its last use.
        let room = unsafe { core::slice::from_raw_parts_mut(start.ptr(), MIB) };
        let is_shown = self.run(lines, room).map(show).is_some();
        // SAFETY: as above.
        unsafe { System.unmap(Span::new(start, MIB)) };
        is_shown
    }

    /// `room` is first the stacks of two processes, and then holds the answer.
    fn run<'a>(&self, lines: &[u8], room: &'a mut [u8]) -> Option<&'a [u8]> {
        let [stack, keepers_stack] =
            [room.len() / 2, room.len()].map(|top| room.as_mut_ptr().wrapping_add(top).cast());
        let (input, output) = (scratch_file()?, scratch_file()?);
        let mut child = Child { symbolizer: self, input, output, stack };
        child.input.write(lines).then_some(())?;
        // None of the program's handlers may run in the children, which share its memory.
        let mask = change_mask(libc::SIG_SETMASK, u64::MAX);
        // SAFETY: as `posix_spawn` does it; the children only make system calls.
        let keeper = unsafe {
            let errno = *libc::__errno_location();
            let mut start =
                |flags| libc::clone(keep_symbolizer, keepers_stack, flags, (&raw mut child).cast());
            let mut keeper = start(LIKE_VFORK);
            // An emulator insists on the signal.
            if keeper < 0 && *libc::__errno_location() == libc::EINVAL {
                keeper = start(LIKE_VFORK | libc::SIGCHLD);
            }
            *libc::__errno_location() = errno;
            keeper
        };
        let is_too_slow = keeper > 0 && libc::WEXITSTATUS(reap(keeper)) == TOO_SLOW;
        WAS_TOO_SLOW.store(is_too_slow, Relaxed);
        change_mask(libc::SIG_SETMASK, mask);
        // It answers each line with one or more.
        let count = |text: &[u8]| text.iter().filter(|&&byte| byte == b'\n').count();
        child.output.read(room).filter(|text| text.ends_with(b"\n") && count(text) >= count(lines))
    }
}

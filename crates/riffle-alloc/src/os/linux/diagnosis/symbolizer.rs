//! Running `riffle symbolize` on a report. Debugging information is read there, in a sound process.

use super::{File, joined, reserved, syscall};
use crate::addr::{KIB, MIB, Span};
use crate::os::{Pages, System, environment};
use core::ffi::{CStr, c_int, c_void};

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

fn swap_signal_mask(mut mask: u64) -> u64 {
    let place = (&raw mut mask).expose_provenance();
    // SAFETY: the kernel reads and then writes one word.
    let _ =
        unsafe { syscall(libc::SYS_rt_sigprocmask, [libc::SIG_SETMASK as usize, place, place, 8]) };
    mask
}

extern "C" fn become_symbolizer(child: *mut c_void) -> c_int {
    // SAFETY: the parent sleeps until this has called `execve`, and the calls only read strings.
    unsafe {
        let Child { symbolizer, input, output } = &*child.cast::<Child<'_>>();
        let arguments = [c"riffle".as_ptr(), c"symbolize".as_ptr(), core::ptr::null()];
        let environment = [symbolizer.symbols.as_ptr(), core::ptr::null()];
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
        let Some(start) = reserved::map_lazily(MIB) else { return false };
        // SAFETY: mapped just now, and unmapped after its last use.
        let room = unsafe { core::slice::from_raw_parts_mut(start.ptr(), MIB) };
        let is_shown = self.run(lines, room).map(show).is_some();
        // SAFETY: as above.
        unsafe { System.unmap(Span::new(start, MIB)) };
        is_shown
    }

    /// `room` is first the child's stack, and then holds its answer.
    fn run<'a>(&self, lines: &[u8], room: &'a mut [u8]) -> Option<&'a [u8]> {
        let mut child = Child { symbolizer: self, input: scratch_file()?, output: scratch_file()? };
        child.input.write(lines).then_some(())?;
        // None of the program's handlers may run in the child, which shares its memory.
        let mask = swap_signal_mask(u64::MAX);
        // SAFETY: as `posix_spawn` does it; the child only makes system calls.
        let process = unsafe {
            let stack = room.as_mut_ptr_range().end.cast();
            let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
            libc::clone(become_symbolizer, stack, flags, (&raw mut child).cast())
        };
        if let Ok(process) = usize::try_from(process) {
            // SAFETY: takes no pointers. If another thread reaps it first, it has ended too.
            while unsafe { syscall(libc::SYS_wait4, [process]) } == Err(libc::EINTR) {}
        }
        swap_signal_mask(mask);
        // It answers each line with one or more.
        let count = |text: &[u8]| text.iter().filter(|&&byte| byte == b'\n').count();
        child.output.read(room).filter(|text| text.ends_with(b"\n") && count(text) >= count(lines))
    }
}

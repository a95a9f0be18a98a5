//! Stacks, logs and faults. Nothing here allocates or takes a lock, but for the one of musl's loader,
//! so all of it can run in a signal handler and over a damaged heap.

mod collector;
mod config;
mod executable;
mod fatal;
mod faults;
mod identity;
mod libc_signals;
#[cfg_attr(target_env = "gnu", path = "loader_glibc.rs")]
#[cfg_attr(target_env = "musl", path = "loader_musl.rs")]
mod loader;
mod log;
mod masks;
mod modules;
mod output;
mod readable;
pub mod reserved;
mod rules;
mod signals;
mod socket;
mod spare_stack;
mod symbolizer;
mod threads;
mod timers;
mod unwind;

pub use collector::{Collector, Connection};
pub use config::{ConfigFile, is_shared_library};
pub use fatal::watch_fatal_faults;
pub use faults::{catch_faults, release_faults};
pub use identity::{
    noted_thread_number, process_number, program, seconds_since_1970, thread_number,
};
pub use log::Log;
pub use modules::module_at;
pub use output::{append_to_file, write_error};
pub use readable::{is_readable, probe_by_advice};
pub use rules::RuleCache;
pub use signals::stay_first_for_faults;
pub use spare_stack::on_spare_stack;
pub use symbolizer::Symbolizer;
pub use threads::{exit_code, on_main_stack, with_others_stopped};
pub use unwind::{Registers, hides_own_frames, walk_stack};

use crate::os::{auxiliary_value, syscall};
use core::ffi::{CStr, c_int};
use output::write_all;

/// A file descriptor, closed when it is dropped.
struct File(usize);

impl File {
    fn open(path: &CStr, flags: c_int) -> Result<Self, c_int> {
        Self::open_in(libc::AT_FDCWD as usize, path, flags)
    }

    fn open_in(directory: usize, path: &CStr, flags: c_int) -> Result<Self, c_int> {
        let flags = (flags | libc::O_CLOEXEC) as usize;
        let arguments = [directory, path.as_ptr().expose_provenance(), flags, 0o600];
        // SAFETY: the kernel only reads `path`.
        unsafe { syscall(libc::SYS_openat, arguments) }.map(Self)
    }

    /// As much as one call gives, from the start.
    fn read<'a>(&self, room: &'a mut [u8]) -> Option<&'a [u8]> {
        let len = self.read_at(0, room).ok()?;
        room.get(..len)
    }

    /// Fails on a pipe or a terminal, and so takes nothing that was meant for the program.
    fn read_at(&self, offset: usize, room: &mut [u8]) -> Result<usize, c_int> {
        let arguments = [self.0, room.as_mut_ptr().expose_provenance(), room.len(), offset];
        // SAFETY: the kernel writes at most `room.len()` bytes.
        unsafe { syscall(libc::SYS_pread64, arguments) }
    }

    fn write(&self, bytes: &[u8]) -> bool {
        write_all(self.0, bytes)
    }

    /// A second descriptor, numbered `least` or more.
    fn duplicate(&self, least: usize) -> Option<Self> {
        let arguments = [self.0, libc::F_DUPFD_CLOEXEC as usize, least];
        // SAFETY: takes no pointers.
        unsafe { syscall(libc::SYS_fcntl, arguments) }.ok().map(Self)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: ours, and closed once.
        let _ = unsafe { syscall(libc::SYS_close, [self.0]) };
    }
}

/// Puts `parts` one after another into `room`, as a C string, if they fit.
fn joined<'a>(parts: &[&[u8]], room: &'a mut [u8]) -> Option<&'a CStr> {
    let mut places = room.iter_mut();
    for &byte in parts.iter().copied().flatten().chain(&[0]) {
        *places.next()? = byte;
    }
    CStr::from_bytes_until_nul(room).ok()
}

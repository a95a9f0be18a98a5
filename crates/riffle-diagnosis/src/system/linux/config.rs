//! Reading the configuration file. Unless the process is privileged, this takes only calls that the
//! loader makes too, so a seccomp filter that let the program load lets it through.

use super::log::status;
use super::{File, auxiliary_value, executable, joined, program};
use crate::addr::{Addr, KIB, Span};
use crate::options::{Config, Program, Unfit};
use crate::os::{Pages, System, page_size};
use core::ffi::c_int;
use libc::{O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_PATH, O_RDONLY};

// Only the link of libriffle.so defines it. Hidden, so that no other file's definition counts.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.riffle_reads_config,\"aw\"",
    ".balign 8",
    ".weak riffle_is_shared_library, riffle_reads_config",
    ".hidden riffle_is_shared_library, riffle_reads_config",
    "riffle_reads_config: .quad riffle_is_shared_library",
    ".popsection",
);

/// Whether this code is in libriffle.so, and not linked into a program or another library.
pub fn is_shared_library() -> bool {
    unsafe extern "C" {
        safe static riffle_reads_config: usize;
    }
    riffle_reads_config != 0
}

/// For the text, and after it for finding the executable. The stack may be tiny.
const ROOM: usize = Config::LONGEST + 64 * KIB;

/// The file's text, in pages of its own.
pub struct ConfigFile {
    room: Addr,
    len: usize,
}

fn is_privileged() -> bool {
    auxiliary_value(libc::AT_SECURE) != 0
}

#[inline(never)]
fn open(path: &[u8], flags: c_int) -> Result<File, c_int> {
    File::open(joined(&[path], &mut [0; KIB]).ok_or(libc::ENAMETOOLONG)?, flags)
}

impl ConfigFile {
    /// Reads the file that is `named`, or else the usual one if it exists. No descriptor stays open,
    /// for it may have had the number of standard error.
    pub fn read(named: Option<&[u8]>) -> Result<Option<Self>, Unfit> {
        let path = named.unwrap_or(Config::PATH.as_bytes());
        // A FIFO must not hold the program up, nor a terminal become its own.
        let file = match open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY) {
            Ok(file) => file,
            Err(error) if named.is_some() => return Err(Unfit::Unreadable(error)),
            Err(libc::ENOENT | libc::ENOTDIR) => return Ok(None),
            // A sandbox may refuse whether or not there is a file.
            Err(_) if open(path, O_PATH | O_NOFOLLOW).is_err() => return Ok(None),
            Err(error) => return Err(Unfit::Unreadable(error)),
        };
        if is_privileged() {
            let status = status(&file).map_err(Unfit::Unreadable)?;
            if !Config::is_roots_alone(status.st_uid, status.st_mode) {
                return Err(Unfit::Untrusted);
            }
        }
        let room = System.map(ROOM, page_size(), Addr::NULL);
        let mut read = Self { room: room.ok_or(Unfit::Unreadable(libc::ENOMEM))?, len: 0 };
        while read.len <= Config::LONGEST {
            let len = read.len;
            match file.read_at(len, &mut read.room()[len..=Config::LONGEST]) {
                Ok(0) => break,
                Ok(more) => read.len += more,
                Err(error) => return Err(Unfit::Unreadable(error)),
            }
        }
        Ok(Some(read))
    }

    fn room(&mut self) -> &mut [u8] {
        // SAFETY: mapped until this is dropped, and lent only here.
        unsafe { core::slice::from_raw_parts_mut(self.room.ptr(), ROOM) }
    }

    /// The file, and this process as its lines see it.
    pub fn contents(&mut self) -> Result<(Config<'_>, Program<'_>), Unfit> {
        let len = self.len;
        let (text, spare) = self.room().split_at_mut(len);
        let config = Config::new(text)?;
        let real = executable::real_path(spare);
        let program = match real {
            _ if !is_privileged() => Program::Known([real, program()]),
            Some(path) if executable::is_named_by_root(path) => Program::Known([real, None]),
            _ => Program::Unknown,
        };
        Ok((config, program))
    }
}

impl Drop for ConfigFile {
    fn drop(&mut self) {
        // SAFETY: ours, and no longer lent.
        unsafe { System.unmap(Span::new(self.room, ROOM)) };
    }
}

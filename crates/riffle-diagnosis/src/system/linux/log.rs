//! Where reports go: standard error, a file, or syslog.
//!
//! A log is opened anew for each report, so that it can be rotated. A daemon that has dropped its
//! privileges or changed its root cannot do that, so one descriptor is also held from the start.
//! A name with `%p` has none, or every process would leave an empty file.

use super::{File, joined, process_number, program, socket, syscall, write_error};
use core::ffi::{CStr, c_int};
use core::mem::{ManuallyDrop, zeroed};

/// Far from the numbers that a program expects to be given, and under the usual limit of 1024.
const HELD_FROM: usize = 700;

/// Syslog's `user.err` and `user.info`.
const ERROR: &[u8] = b"<11>";
const INFORMATION: &[u8] = b"<14>";

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
enum Kind {
    StandardError,
    File,
    Syslog,
}

pub struct Log {
    kind: Kind,
    path: [u8; 512],
    /// Where the name starts in `path`: a `%` in the directory before it is only that.
    name_start: usize,
    held: usize,
    /// Of `held`: the program may close it, and get the number for a file of its own.
    identity: [u64; 2],
    /// The effective user at the start.
    user: u32,
}

pub(super) fn status(file: &File) -> Result<libc::stat, c_int> {
    // SAFETY: `stat` is all integers, and is what the kernel writes.
    unsafe {
        let mut status: libc::stat = zeroed();
        syscall(libc::SYS_fstat, [file.0, (&raw mut status).expose_provenance()])?;
        Ok(status)
    }
}

fn identity(file: &File) -> Option<[u64; 2]> {
    status(file).ok().map(|status| [status.st_dev, status.st_ino])
}

pub(super) fn open(directory: &File, name: &[u8], flags: c_int) -> Result<File, c_int> {
    let mut room = [0; 256];
    File::open_in(directory.0, joined(&[name], &mut room).ok_or(libc::ENAMETOOLONG)?, flags)
}

fn effective_user() -> u32 {
    // SAFETY: no arguments, no effects.
    unsafe { syscall(libc::SYS_geteuid, []) }.map_or(0, |user| user as u32)
}

fn in_decimal(mut number: u32, digits: &mut [u8; 10]) -> &[u8] {
    let mut first = digits.len();
    while number > 0 {
        first -= 1;
        (digits[first], number) = (b'0' + (number % 10) as u8, number / 10);
    }
    &digits[first..]
}

/// Shows `put` the bytes of `name`, with this process's number for `%p` and `%` for `%%`. Says
/// whether there was a `%p`.
fn expand(mut name: &[u8], put: &mut dyn FnMut(u8)) -> bool {
    let mut has_number = false;
    loop {
        name = match name {
            [] => return has_number,
            [b'%', b'p', rest @ ..] => {
                in_decimal(process_number(), &mut [0; _]).iter().for_each(|&digit| put(digit));
                has_number = true;
                rest
            }
            [byte @ b'%', b'%', rest @ ..] | [byte, rest @ ..] => {
                put(*byte);
                rest
            }
        };
    }
}

/// One message, tagged with the program's name.
fn send(socket: &File, priority: &[u8], line: &[u8]) -> bool {
    let name = program().and_then(|path| path.rsplit(|&byte| byte == b'/').next());
    let mut tag = [0; 32];
    let name = name.unwrap_or(b"riffle").iter().zip(&mut tag);
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.+".contains(&byte);
    let len = name.map(|(&byte, place)| *place = if is_plain(byte) { byte } else { b'_' }).count();
    let mut digits = [0; _];
    let number = in_decimal(process_number(), &mut digits);
    let parts: [&[u8]; _] = [priority, &tag[..len], b"[", number, b"]: ", line];
    let parts = parts.map(|part| [part.as_ptr().expose_provenance(), part.len()]);
    // A `msghdr` with nothing but data.
    let message = [0, 0, parts.as_ptr().expose_provenance(), parts.len(), 0, 0, 0];
    let arguments = [socket.0, message.as_ptr().expose_provenance(), libc::MSG_NOSIGNAL as usize];
    loop {
        // SAFETY: the kernel only reads the message.
        match unsafe { syscall(libc::SYS_sendmsg, arguments) } {
            Err(libc::EINTR) => {}
            result => return result.is_ok(),
        }
    }
}

impl Log {
    /// Standard error. It is all zero.
    pub const NONE: Self = Self {
        kind: Kind::StandardError,
        path: [0; _],
        name_start: 0,
        held: 0,
        identity: [0; 2],
        user: 0,
    };

    /// `name` is `syslog`, `syslog:SOCKET` or the path of a file. The error is an `errno` value.
    pub fn open(name: &[u8]) -> Result<Self, c_int> {
        let (kind, path) = match name.strip_prefix(b"syslog") {
            Some([]) => (Kind::Syslog, &b"/dev/log"[..]),
            Some([b':', socket @ ..]) => (Kind::Syslog, socket),
            _ => (Kind::File, name),
        };
        let mut log = Self { kind, user: effective_user(), ..Self::NONE };
        // The program may change its directory.
        let mut directory = [0; 512];
        let mut len = 0;
        if !path.starts_with(b"/") {
            let arguments = [directory.as_mut_ptr().expose_provenance(), directory.len()];
            // SAFETY: the kernel writes at most that much, and counts the terminator.
            len = unsafe { syscall(libc::SYS_getcwd, arguments) }?;
            directory[len - 1] = b'/';
        }
        joined(&[&directory[..len], path], &mut log.path).ok_or(libc::ENAMETOOLONG)?;
        log.name_start = len;
        if kind == Kind::File && expand(path, &mut |_| {}) {
            log.held = usize::MAX;
            return log.open_directory(&mut [0; _]).map(drop).map(|()| log);
        }
        let opened = log.reopen()?;
        if let Some(held) = opened.duplicate(HELD_FROM).or_else(|| opened.duplicate(10)) {
            log.identity = identity(&held).unwrap_or_default();
            log.held = ManuallyDrop::new(held).0;
        }
        Ok(log)
    }

    pub fn is_file(&self) -> bool {
        self.kind == Kind::File
    }

    pub fn is_standard_error(&self) -> bool {
        self.kind == Kind::StandardError
    }

    fn path(&self) -> Result<&CStr, c_int> {
        CStr::from_bytes_until_nul(&self.path).or(Err(libc::ENAMETOOLONG))
    }

    fn reopen(&self) -> Result<File, c_int> {
        match self.kind {
            Kind::Syslog => socket::connect(self.path()?.to_bytes_with_nul(), libc::SOCK_DGRAM, 1),
            _ => self.open_file(),
        }
    }

    /// Whether no other user but root can have given it its name.
    fn is_trusted(&self, status: &libc::stat) -> bool {
        let owner = status.st_uid;
        status.st_nlink == 1 && (owner == 0 || owner == self.user || owner == effective_user())
    }

    /// The file's directory, and its name there. Goes down the path a name at a time, as any of
    /// them may be a planted link.
    fn open_directory<'a>(&self, room: &'a mut [u8; 512]) -> Result<(File, &'a [u8]), c_int> {
        use libc::{O_NOFOLLOW, O_PATH};
        let (start, name) = self.path()?.to_bytes().split_at(self.name_start);
        let mut len = 0;
        let mut put = |byte| {
            room.get_mut(len).into_iter().for_each(|place| *place = byte);
            len += 1;
        };
        start.iter().copied().for_each(&mut put);
        expand(name, &mut put);
        let path = room.get(..len).ok_or(libc::ENAMETOOLONG)?;
        let mut names = path.split(|&byte| byte == b'/');
        let last = names.next_back().unwrap_or_default();
        let mut directory = File::open(c"/", O_PATH)?;
        for name in names.filter(|name| !name.is_empty()) {
            let next = open(&directory, name, O_PATH | O_NOFOLLOW)?;
            let status = status(&next)?;
            directory = match status.st_mode & libc::S_IFMT {
                libc::S_IFLNK if self.is_trusted(&status) => open(&directory, name, O_PATH)?,
                libc::S_IFLNK => return Err(libc::EPERM),
                _ => next,
            };
        }
        Ok((directory, last))
    }

    fn open_file(&self) -> Result<File, c_int> {
        use libc::{O_APPEND, O_CREAT, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_WRONLY};
        let mut room = [0; _];
        let (directory, last) = self.open_directory(&mut room)?;
        let flags = O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NOCTTY | O_NONBLOCK;
        let file = open(&directory, last, flags)?;
        let status = status(&file)?;
        // Only root can make a device, such as /dev/null or a console.
        let is_plain = matches!(status.st_mode & libc::S_IFMT, libc::S_IFREG | libc::S_IFCHR);
        if is_plain && self.is_trusted(&status) { Ok(file) } else { Err(libc::EPERM) }
    }

    /// Writes whole lines, to standard error if the log cannot take them.
    pub fn write(&self, lines: &[u8]) {
        if !self.takes(ERROR, lines) {
            write_error(lines);
        }
    }

    /// Writes lines that tell of no mistake, and so never to standard error.
    pub fn inform(&self, lines: &[u8]) {
        self.takes(INFORMATION, lines);
    }

    fn takes(&self, priority: &[u8], lines: &[u8]) -> bool {
        if self.is_standard_error() {
            return false;
        }
        let (fresh, held) = (self.reopen().ok(), ManuallyDrop::new(File(self.held)));
        let file = fresh.as_ref().or_else(|| (identity(&held)? == self.identity).then_some(&*held));
        file.is_some_and(|file| match self.kind {
            Kind::Syslog => {
                let mut lines = lines.split(|&byte| byte == b'\n');
                lines.all(|line| line.is_empty() || send(file, priority, line))
            }
            _ => file.write(lines),
        })
    }
}

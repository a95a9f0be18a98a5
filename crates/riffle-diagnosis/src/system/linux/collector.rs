//! The line to `riffle debug`, which collects the reports of all the processes of a run.
//!
//! Each message has a connection of its own, so the program has no descriptor to close or to trip
//! over. A message is the run's secret, a line that says what follows, lines of text and a NUL.
//! The answer is one byte.

use super::output::is_ready_within;
use super::spare_stack::on_own_stack;
use super::{File, joined, reserved, socket, syscall};
use crate::os::environment;
use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Long enough to read the debugging information of a large program on a busy machine.
const PATIENCE_SECONDS: u64 = 60;
/// No later message waits again.
static WAS_TOO_SLOW: AtomicBool = AtomicBool::new(false);

/// Copied from the environment at the start, as the program may change that.
pub struct Collector {
    /// Of an abstract socket, which neither a new root nor a new user puts out of reach.
    name: [u8; 64],
    name_len: usize,
    /// Anyone can see the name, but not this. It is the path of the directory for [`Self::mark`].
    secret: [u8; 1024],
}

pub struct Connection(File);

impl Collector {
    /// The one that `RIFFLE_COLLECTOR=NAME:SECRET` names. A privileged process has none.
    pub fn find() -> Option<&'static Self> {
        environment("RIFFLE_COLLECTOR", |value| {
            let (name, secret) = value.split_at(value.iter().position(|&byte| byte == b':')?);
            // SAFETY: fresh, zero, and never unmapped.
            let found = unsafe { &mut *reserved::map_lazily(size_of::<Self>())?.ptr::<Self>() };
            found.name_len = 1 + name.len();
            joined(&[&[0], name], &mut found.name)?;
            joined(&[&secret[1..]], &mut found.secret)?;
            Some(&*found)
        })?
    }

    fn secret(&self) -> &[u8] {
        CStr::from_bytes_until_nul(&self.secret).map_or(&[], CStr::to_bytes)
    }

    pub fn connect(&self) -> Option<Connection> {
        if WAS_TOO_SLOW.load(Relaxed) {
            return None;
        }
        let name = &self.name[..self.name_len];
        let socket = socket::connect(name, libc::SOCK_STREAM, PATIENCE_SECONDS);
        let socket = socket.inspect_err(|&error| note_slowness(error == libc::EAGAIN)).ok()?;
        // Another thread may yet write to a standard stream that it has closed.
        let connection = Connection(if socket.0 < 3 { socket.duplicate(3)? } else { socket });
        connection.send(self.secret()).then_some(connection)
    }

    /// Has a report counted that could not be sent. That takes neither a descriptor nor a network.
    pub fn mark(&self, name: &[u8]) {
        let mut room = [0; 1100];
        if let Some(path) = joined(&[self.secret(), b"/", name], &mut room) {
            let (path, mode) = (path.as_ptr().expose_provenance(), libc::S_IFREG as usize);
            // SAFETY: the kernel only reads `path`.
            let _ = unsafe { syscall(libc::SYS_mknodat, [libc::AT_FDCWD as usize, path, mode]) };
        }
    }
}

fn note_slowness(is_slow: bool) {
    WAS_TOO_SLOW.fetch_or(is_slow, Relaxed);
}

impl Connection {
    /// Says whether all of it was sent.
    pub fn send(&self, mut bytes: &[u8]) -> bool {
        while !bytes.is_empty() && !WAS_TOO_SLOW.load(Relaxed) {
            let (start, flags) = (bytes.as_ptr().expose_provenance(), libc::MSG_NOSIGNAL as usize);
            // SAFETY: the kernel only reads `bytes`.
            match unsafe { syscall(libc::SYS_sendto, [self.0.0, start, bytes.len(), flags]) } {
                Ok(sent) => bytes = bytes.get(sent..).unwrap_or_default(),
                Err(libc::EINTR) => {}
                Err(libc::EAGAIN) => note_slowness(true),
                Err(_) => break,
            }
        }
        bytes.is_empty()
    }

    /// Ends the message, and waits for the answer.
    pub fn finish(self) -> Option<u8> {
        self.send(&[0]).then_some(())?;
        let socket = self.0.0;
        on_own_stack(&mut || {
            note_slowness(!is_ready_within(socket, libc::POLLIN, PATIENCE_SECONDS))
        });
        let mut answer = 0_u8;
        let (place, flags) = ((&raw mut answer).expose_provenance(), libc::MSG_DONTWAIT as usize);
        // SAFETY: the kernel writes at most one byte.
        (unsafe { syscall(libc::SYS_recvfrom, [socket, place, 1, flags]) } == Ok(1))
            .then_some(answer)
    }
}

//! The socket that the processes of a run send their messages to.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{self, PathBuf};
use std::time::Duration;
use std::{mem, thread};

use tempfile::TempDir;

use super::message::{Message, Verdict};

/// `NAME:SECRET`, for the library.
pub const VARIABLE: &str = "RIFFLE_COLLECTOR";
/// The file that a process leaves if it could not look for leaks.
const MISSED_LEAKS: &str = "missed-leaks";
/// Far more than any report.
const LONGEST: usize = 4 << 20;
/// Of the connections that have not shown the secret yet.
const MOST_STRANGERS: usize = 256;

pub struct Listener {
    socket: UnixListener,
    name: String,
    /// A path that only the run knows. A process that cannot send a report leaves a file there.
    secret: PathBuf,
    _directory: Option<TempDir>,
    /// The first is shut when the run ends, which the second sees.
    end: (UnixStream, UnixStream),
}

struct Connection {
    stream: UnixStream,
    bytes: Vec<u8>,
}

fn random_word() -> io::Result<String> {
    let mut bytes = [0; 16];
    // SAFETY: the kernel writes at most that much.
    if unsafe { libc::getrandom(bytes.as_mut_ptr().cast(), bytes.len(), 0) } != 16 {
        File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    }
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

/// A directory that a process of any user can write to, if it knows its `name`.
fn hidden_directory(name: &str) -> Option<(TempDir, PathBuf)> {
    let outer = TempDir::with_prefix("riffle-").ok()?;
    let inner = path::absolute(outer.path().join(name)).ok()?;
    (inner.as_os_str().len() < 1000).then_some(())?;
    fs::set_permissions(&outer, Permissions::from_mode(0o711)).ok()?;
    fs::create_dir(&inner).ok()?;
    fs::set_permissions(&inner, Permissions::from_mode(0o733)).ok()?;
    Some((outer, inner))
}

/// Waits for any of `files`, and says which can be read.
fn wait_for(files: impl Iterator<Item = RawFd>) -> Vec<bool> {
    let mut files: Vec<_> =
        files.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }).collect();
    // SAFETY: the array has that length.
    unsafe { libc::poll(files.as_mut_ptr(), files.len() as libc::nfds_t, -1) };
    files.iter().map(|file| file.revents != 0).collect()
}

impl Listener {
    pub fn open() -> io::Result<Self> {
        let (name, word) = (format!("riffle-{}", random_word()?), random_word()?);
        let socket = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name)?)?;
        socket.set_nonblocking(true)?;
        let (directory, secret) = hidden_directory(&word).unzip();
        let secret = secret.unwrap_or_else(|| format!("/dev/null/{word}").into());
        Ok(Self { socket, name, secret, _directory: directory, end: UnixStream::pair()? })
    }

    pub fn address(&self) -> OsString {
        [self.name.as_ref(), self.secret.as_os_str()].join(":".as_ref())
    }

    /// Has a second thread `listen` for as long as `run` takes.
    pub fn during<R, L: Send>(
        self,
        run: impl FnOnce() -> R,
        listen: impl FnOnce(&Self) -> L + Send,
    ) -> io::Result<(R, L)> {
        thread::scope(|scope| {
            let listening = thread::Builder::new().spawn_scoped(scope, || listen(&self))?;
            let ran = run();
            self.end.0.shutdown(Shutdown::Write)?;
            Ok((ran, listening.join().map_err(|_| ErrorKind::Other)?))
        })
    }

    /// Answers messages until the run has ended, and then those that have been begun.
    pub fn serve(&self, answer: &mut dyn FnMut(Message<'_>) -> Verdict) {
        let secret = self.secret.as_os_str().as_bytes();
        let mut connections: Vec<Connection> = Vec::new();
        loop {
            let own = [self.end.1.as_raw_fd(), self.socket.as_raw_fd()].into_iter();
            let has_ended =
                wait_for(own.chain(connections.iter().map(|it| it.stream.as_raw_fd())))[0];
            if has_ended {
                // From now on a process that has outlived the program is refused.
                // SAFETY: takes no pointers.
                unsafe { libc::shutdown(self.socket.as_raw_fd(), libc::SHUT_RD) };
            }
            loop {
                let accepted = self.accept();
                let is_last = accepted.is_none();
                connections.extend(accepted);
                connections.retain_mut(|it| it.advance(secret, has_ended, answer));
                let is_stranger = |it: &Connection| it.bytes.len() < secret.len();
                if connections.iter().filter(|it| is_stranger(it)).count() > MOST_STRANGERS {
                    connections
                        .iter()
                        .position(is_stranger)
                        .map(|oldest| connections.remove(oldest));
                }
                if is_last || !has_ended {
                    break;
                }
            }
            if has_ended {
                return;
            }
        }
    }

    fn accept(&self) -> Option<Connection> {
        let (stream, _) = self
            .socket
            .accept()
            .inspect_err(|error| {
                // Descriptors have run out, and the socket stays ready until some are closed.
                if error.raw_os_error() == Some(libc::EMFILE) {
                    thread::sleep(Duration::from_millis(10));
                }
            })
            .ok()?;
        stream.set_nonblocking(true).ok()?;
        Some(Connection { stream, bytes: Vec::new() })
    }

    /// The reports that their processes could not send.
    pub fn count_lost(&self) -> u64 {
        let files = fs::read_dir(&self.secret).into_iter().flatten().flatten();
        files.filter(|file| file.file_name() != MISSED_LEAKS).count() as u64
    }

    pub fn has_missed_leaks(&self) -> bool {
        self.secret.join(MISSED_LEAKS).exists()
    }
}

impl Connection {
    /// Reads what has come, and answers it if it is all that will. Says whether to wait for more.
    fn advance(
        &mut self,
        secret: &[u8],
        is_last_call: bool,
        answer: &mut dyn FnMut(Message<'_>) -> Verdict,
    ) -> bool {
        let room = (LONGEST - self.bytes.len()) as u64;
        let read = (&self.stream).take(room).read_to_end(&mut self.bytes);
        let is_open = read.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        if is_open && !is_last_call && !self.bytes.ends_with(&[0]) {
            return true;
        }
        let text = self.bytes.strip_prefix(secret).map(String::from_utf8_lossy);
        if let Some(message) = text.as_ref().and_then(|text| Message::parse(text, self.sender())) {
            let verdict = answer(message);
            // One that was cut short is answered by the closing, and then writes its own report.
            if self.bytes.ends_with(&[0]) {
                let _ = self.stream.write(&[verdict as u8]);
            }
        }
        false
    }

    /// Its number as this process knows it, which in a container is not the one in its report.
    fn sender(&self) -> u32 {
        let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
        let mut len = mem::size_of_val(&peer) as libc::socklen_t;
        let (socket, place) = (self.stream.as_raw_fd(), (&raw mut peer).cast());
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERCRED, place, &mut len) };
        peer.pid as u32
    }
}

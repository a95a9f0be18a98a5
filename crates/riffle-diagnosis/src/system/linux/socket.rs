//! Connecting to a Unix socket.

use super::{File, joined, syscall};
use core::ffi::c_int;

/// `name` is a path with its terminator, or a NUL and an abstract name. Neither connecting nor
/// sending waits for longer than `seconds`.
pub fn connect(name: &[u8], kind: c_int, seconds: u64) -> Result<File, c_int> {
    let mut room = [0; size_of::<libc::sockaddr_un>() + 1];
    joined(&[&(libc::AF_UNIX as u16).to_ne_bytes(), name], &mut room).ok_or(libc::ENAMETOOLONG)?;
    let address = &room[..2 + name.len()];
    let patience = [seconds, 0];
    let [family, kind, level, option] =
        [libc::AF_UNIX, kind | libc::SOCK_CLOEXEC, libc::SOL_SOCKET, libc::SO_SNDTIMEO]
            .map(|constant| constant as usize);
    // SAFETY: the kernel only reads `patience`, which is a timeval, and `address`.
    unsafe {
        let socket = File(syscall(libc::SYS_socket, [family, kind])?);
        let value = patience.as_ptr().expose_provenance();
        syscall(libc::SYS_setsockopt, [socket.0, level, option, value, size_of_val(&patience)])?;
        let arguments = [socket.0, address.as_ptr().expose_provenance(), address.len()];
        loop {
            match syscall(libc::SYS_connect, arguments) {
                Err(libc::EINTR) => {}
                result => return result.map(|_| socket),
            }
        }
    }
}

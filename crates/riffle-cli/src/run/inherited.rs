//! Keeps what Rust's runtime would change before `main`: SIGPIPE's action, and closed streams.

use std::fs::{self, File};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::OnceLock;

use super::signals::{self, Action, SignalSet};

struct Inherited {
    mask: SignalSet,
    /// The runtime ignores SIGPIPE, and waiting for a child needs SIGCHLD's default action.
    actions: [(i32, Action); 2],
}

static INHERITED: OnceLock<Inherited> = OnceLock::new();

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_THE_RUNTIME: extern "C" fn() = capture;

extern "C" fn capture() {
    INHERITED.get_or_init(|| Inherited {
        mask: SignalSet::blocked(),
        actions: [libc::SIGPIPE, libc::SIGCHLD].map(|signal| (signal, signals::action(signal))),
    });
    // The runtime opens /dev/null on a closed stream for good. Ours closes again on exec.
    for stream in 0..=libc::STDERR_FILENO {
        // SAFETY: the path is terminated, and open takes the lowest free descriptor: `stream`.
        unsafe {
            if libc::fcntl(stream, libc::F_GETFD) == -1 {
                libc::open(c"/dev/null".as_ptr(), libc::O_RDWR | libc::O_CLOEXEC);
            }
        }
    }
}

/// Makes the program start with the signal mask and actions that this command started with.
pub fn pass_on(command: &mut Command) {
    let inherited = INHERITED.get().expect("constructors run before main");
    let restore = || {
        for (signal, action) in inherited.actions {
            signals::set_action(signal, action);
        }
        inherited.mask.block_exactly();
        Ok(())
    };
    // SAFETY: `restore` makes only async-signal-safe calls.
    unsafe { command.pre_exec(restore) };
}

/// Lets go of the pipes and sockets that the program has inherited, but for standard error, so that
/// their other ends notice when it closes them.
pub fn release_pipes() {
    let (Ok(null), Ok(open)) = (File::open("/dev/null"), fs::read_dir("/proc/self/fd")) else {
        return;
    };
    for entry in open.flatten() {
        let Ok(number) = entry.file_name().to_string_lossy().parse::<RawFd>() else { continue };
        let kind = fs::metadata(entry.path()).map(|it| it.file_type());
        let is_pipe = kind.is_ok_and(|it| it.is_fifo() || it.is_socket());
        // SAFETY: takes no pointers. All that this process has opened itself closes on exec.
        unsafe {
            if is_pipe && number != libc::STDERR_FILENO && libc::fcntl(number, libc::F_GETFD) == 0 {
                libc::dup2(null.as_raw_fd(), number);
            }
        }
    }
}

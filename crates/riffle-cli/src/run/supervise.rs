//! Stands in for a program while waiting for it: passes signals on, stops with it, ends like it.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};

use libc::{c_ulong, pid_t};

use super::signals::{self, Action, Received, SignalSet};

/// Proof that every signal is blocked, and so waits to be received.
pub struct Supervisor(SignalSet);

impl Supervisor {
    pub fn hold_signals() -> Self {
        let all = SignalSet::all();
        all.block_exactly();
        // Were SIGCHLD ignored, the kernel would discard the program's status.
        signals::set_action(libc::SIGCHLD, Action::Default);
        Self(all)
    }

    pub fn run(self, mut command: Command, once_started: fn()) -> io::Result<ExitStatus> {
        // SIGKILL cannot be forwarded, so the kernel is asked to repeat it.
        // SAFETY: the closure makes one system call, which takes no pointers.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as c_ulong);
                Ok(())
            })
        };
        let child = command.spawn()?.id() as pid_t;
        once_started();
        let mut asked_to_stop = false;
        loop {
            let received = self.0.receive();
            asked_to_stop |= received.signal == libc::SIGTSTP;
            if should_forward(&received, child) {
                signals::send(child, received.signal);
            }
            let Some(status) = poll(child)? else { continue };
            match status.stopped_signal() {
                None => return Ok(status),
                // Whoever stopped the program alone will continue it alone, and not us.
                Some(libc::SIGSTOP) if !asked_to_stop => {}
                // Stopping now would discard the SIGCONT that is waiting to be forwarded.
                Some(_) if signals::is_pending(libc::SIGCONT) => {}
                Some(signal) => {
                    asked_to_stop = false;
                    signals::suffer(signal);
                }
            }
        }
    }
}

fn poll(child: pid_t) -> io::Result<Option<ExitStatus>> {
    let mut status = 0;
    // SAFETY: `status` is valid for writes.
    match unsafe { libc::waitpid(child, &mut status, libc::WNOHANG | libc::WUNTRACED) } {
        -1 => Err(io::Error::last_os_error()),
        0 => Ok(None),
        _ => Ok(Some(ExitStatus::from_raw(status))),
    }
}

fn should_forward(received: &Received, child: pid_t) -> bool {
    use libc::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU, SIGWINCH};
    match (received.sender, received.signal) {
        (Some(sender), _) => sender != child,
        (None, SIGCHLD) => false,
        // A terminal signals the whole process group, so the program has these already.
        (None, SIGINT | SIGQUIT | SIGTSTP | SIGTTIN | SIGTTOU | SIGWINCH) => false,
        // A hang-up, though, goes to the session's leader alone.
        // SAFETY: these calls have no preconditions.
        (None, SIGHUP | SIGCONT) => unsafe { libc::getsid(0) == libc::getpid() },
        (None, _) => true,
    }
}

/// Dies of the program's signal, or returns its exit code.
pub fn end_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(libc::WEXITSTATUS(status.into_raw()) as u8);
    };
    // A core dump of this process would overwrite the program's.
    // SAFETY: this request takes no pointers.
    unsafe { libc::prctl(libc::PR_SET_DUMPABLE, 0 as c_ulong) };
    signals::suffer(signal);
    // A container's first process cannot be killed by its own signal.
    ExitCode::from(128 + signal as u8)
}

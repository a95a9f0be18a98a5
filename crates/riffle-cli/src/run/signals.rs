//! Safe forms of the signal calls. The command installs no handlers, and starts a second thread
//! only with every signal blocked.

use std::{mem, ptr};

#[derive(Clone, Copy)]
pub enum Action {
    Default,
    Ignore,
}

pub fn action(signal: i32) -> Action {
    // SAFETY: zeroes are a valid sigaction, and with no new action the call only reads the old.
    let handler = unsafe {
        let mut current: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut current);
        current.sa_sigaction
    };
    match handler {
        libc::SIG_IGN => Action::Ignore,
        _ => Action::Default,
    }
}

pub fn set_action(signal: i32, action: Action) {
    let handler = match action {
        Action::Default => libc::SIG_DFL,
        Action::Ignore => libc::SIG_IGN,
    };
    // SAFETY: neither action runs any code.
    unsafe { libc::signal(signal, handler) };
}

pub fn send(process: libc::pid_t, signal: i32) {
    // SAFETY: kill touches no memory.
    unsafe { libc::kill(process, signal) };
}

pub fn is_pending(signal: i32) -> bool {
    // SAFETY: the set is valid for writes.
    let pending = SignalSet::filled_by(|set| unsafe { libc::sigpending(set) });
    // SAFETY: the set is initialised.
    unsafe { libc::sigismember(&pending.0, signal) == 1 }
}

/// Takes the default action of `signal`, and returns if that leaves this process alive.
pub fn suffer(signal: i32) {
    let mask = SignalSet::blocked();
    set_action(signal, Action::Default);
    // SAFETY: the default action runs no code.
    unsafe { libc::raise(signal) };
    mask.without(signal).block_exactly();
    mask.block_exactly();
}

pub struct Received {
    pub signal: i32,
    /// The process that sent it, or `None` for the kernel.
    pub sender: Option<libc::pid_t>,
}

#[derive(Clone, Copy)]
pub struct SignalSet(libc::sigset_t);

impl SignalSet {
    fn filled_by(fill: impl FnOnce(&mut libc::sigset_t) -> i32) -> Self {
        // SAFETY: zeroes are a valid, empty set.
        let mut set = unsafe { mem::zeroed() };
        fill(&mut set);
        Self(set)
    }

    pub fn all() -> Self {
        // SAFETY: the set is valid for writes.
        Self::filled_by(|set| unsafe { libc::sigfillset(set) })
    }

    pub fn blocked() -> Self {
        // SAFETY: the set is valid for writes, and with no new set the mask does not change.
        Self::filled_by(|set| unsafe { libc::sigprocmask(libc::SIG_BLOCK, ptr::null(), set) })
    }

    fn without(mut self, signal: i32) -> Self {
        // SAFETY: the set is initialised.
        unsafe { libc::sigdelset(&mut self.0, signal) };
        self
    }

    pub fn block_exactly(&self) {
        // SAFETY: the set is initialised.
        unsafe { libc::sigprocmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
    }

    /// Waits for one of these signals, which must be blocked.
    pub fn receive(&self) -> Received {
        // SAFETY: zeroes are a valid siginfo_t.
        let mut info: libc::siginfo_t = unsafe { mem::zeroed() };
        // SAFETY: both pointers are valid. The only possible failure is an interruption.
        while unsafe { libc::sigwaitinfo(&self.0, &mut info) } == -1 {}
        let from_process = matches!(info.si_code, libc::SI_USER | libc::SI_QUEUE | libc::SI_TKILL);
        Received {
            signal: info.si_signo,
            // SAFETY: with these codes the union holds the sender.
            sender: from_process.then(|| unsafe { info.si_pid() }),
        }
    }
}

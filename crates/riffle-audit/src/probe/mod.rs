//! The side of the audit that runs on the allocator under test.
//!
//! A probe gets one [`Request`] in its environment and answers in marked lines on stdout. The last
//! answer stands, so a probe can leave one behind in case it is killed.

mod block;
mod copies;
mod guessing;
mod mistakes;
mod spraying;

use std::ffi::{CStr, OsStr};
use std::io::{Cursor, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Output;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::outcome::Outcome;
pub(crate) use copies::COPIES;
pub(crate) use guessing::{Chase, Reuse};
pub(crate) use spraying::ATTACKS;

pub(crate) const VARIABLE: &str = "RIFFLE_AUDIT_PROBE";
/// Tells our lines from whatever the library prints.
const MARK: &str = "riffle-audit-answer ";
const SECONDS_ALLOWED: u32 = 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    /// Answered by the path of the file that serves `malloc`.
    Provider,
    /// Answered by `()` after a correct use of the heap.
    Control { size: usize },
    /// Answered by an [`Outcome`].
    Mistake { index: usize, size: usize },
    /// Answered by an estimate.
    Next { size: usize },
    /// Answered by a [`Reuse`].
    Reuse { size: usize, chase: Chase },
    /// Answered by an estimate.
    Fork { size: usize },
    /// Answered by whether the attack worked.
    Spray { index: usize, size: usize },
}

/// Every mistake, in the order of a request's `index`.
pub(crate) fn all_mistakes() -> Vec<&'static mistakes::Mistake> {
    mistakes::MISTAKES.iter().chain(COPIES).collect()
}

/// If an audit started this process as a probe, does that work and exits. Call it first in `main`.
pub fn probe_if_asked() {
    let Ok(request) = std::env::var(VARIABLE) else {
        return;
    };
    confine();
    match serde_json::from_str(&request) {
        Ok(Request::Provider) => say(&provider()),
        Ok(Request::Control { size }) => {
            mistakes::make_none(size);
            copies::make_none(block::Block::new(size));
            say(&());
        }
        Ok(Request::Mistake { index, size }) => say(&all_mistakes()[index].make(size)),
        Ok(Request::Next { size }) => say(&guessing::next_block(size)),
        Ok(Request::Reuse { size, chase }) => say(&guessing::reuse(size, chase)),
        Ok(Request::Fork { size }) => say(&guessing::fork_agreement(size)),
        Ok(Request::Spray { index, size }) => say(&(ATTACKS[index].attempt)(size)),
        Err(error) => {
            eprintln!("{VARIABLE} is private to the audit; unset it ({error})");
            exit(2);
        }
    }
    exit(0)
}

/// Limits this process's time, and keeps it from dumping core.
pub(crate) fn confine() {
    let none = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: system calls on this process's own settings, with valid arguments.
    unsafe {
        libc::signal(libc::SIGALRM, libc::SIG_DFL);
        libc::alarm(SECONDS_ALLOWED);
        libc::setrlimit(libc::RLIMIT_CORE, &none);
        // A core_pattern that is a pipe ignores the limit.
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
    }
}

/// The last answer of a finished probe.
pub(crate) fn answer<T: DeserializeOwned>(output: &Output) -> Option<T> {
    let text = String::from_utf8_lossy(&output.stdout);
    let (_, last) = text.rsplit_once(MARK)?;
    serde_json::from_str(last.lines().next()?).ok()
}

/// Answers without touching the heap, which may be damaged by now.
fn say(answer: &impl Serialize) {
    let mut line = Cursor::new([0; 2 * libc::PATH_MAX as usize]);
    let composed = line.write_all(MARK.as_bytes()).is_ok()
        && serde_json::to_writer(&mut line, answer).is_ok()
        && line.write_all(b"\n").is_ok();
    if composed {
        let length = line.position() as usize;
        // SAFETY: the buffer holds `length` bytes.
        unsafe { libc::write(libc::STDOUT_FILENO, line.get_ref().as_ptr().cast(), length) };
    }
}

/// Ends a probe that cannot do its work, taking back any earlier answer.
fn give_up() -> ! {
    say(&Outcome::Failed);
    exit(1)
}

/// Skips exit handlers: a check there comes too late to stop anything.
fn exit(code: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(code) }
}

/// The definition of `name` that programs get, or null.
fn symbol(name: &CStr) -> *mut libc::c_void {
    // SAFETY: `name` is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

fn provider() -> Option<PathBuf> {
    let mut info = std::mem::MaybeUninit::uninit();
    // SAFETY: `dladdr` takes any address, and `info` has room for its result.
    if unsafe { libc::dladdr(symbol(c"malloc"), info.as_mut_ptr()) } == 0 {
        return None;
    }
    // SAFETY: `dladdr` succeeded, so it filled `info` with the name of a loaded file.
    let file = unsafe { CStr::from_ptr(info.assume_init().dli_fname) };
    let file = Path::new(OsStr::from_bytes(file.to_bytes()));
    file.canonicalize().ok()
}

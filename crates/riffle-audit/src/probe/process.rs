//! What every probe process needs: its limits, its answers on stdout, symbol look-up and exit.

use std::ffi::CStr;
use std::io::{Cursor, Write};
use std::process::Output;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::outcome::Outcome;

/// Tells our lines from whatever the library prints.
const MARK: &str = "riffle-audit-answer ";
const SECONDS_ALLOWED: u32 = 20;

/// Limits this process's time, and keeps it from dumping core.
pub fn confine() {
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
pub fn answer<T: DeserializeOwned>(output: &Output) -> Option<T> {
    let text = String::from_utf8_lossy(&output.stdout);
    let (_, last) = text.rsplit_once(MARK)?;
    serde_json::from_str(last.lines().next()?).ok()
}

/// Answers without touching the heap, which may be damaged by now.
pub fn say(answer: &impl Serialize) {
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
pub fn give_up() -> ! {
    say(&Outcome::Failed);
    exit(1)
}

/// Skips exit handlers: a check there comes too late to stop anything.
pub fn exit(code: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(code) }
}

/// The definition of `name` that programs get, or null.
pub fn symbol(name: &CStr) -> *mut libc::c_void {
    // SAFETY: `name` is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

//! The side of the audit that runs on the allocator under test.
//!
//! A probe gets one [`Request`] in its environment and answers in marked lines on stdout. The last
//! answer stands, so a probe can leave one behind in case it is killed.

mod block;
mod copies;
mod guessing;
mod mistakes;
mod process;
mod spraying;

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub(crate) use copies::COPIES;
pub(crate) use guessing::{Chase, Reuse};
pub(crate) use process::{answer, confine};
use process::{exit, say, symbol};
pub(crate) use spraying::ATTACKS;

pub(crate) const VARIABLE: &str = "RIFFLE_AUDIT_PROBE";

#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    /// Answered by the path of the file that serves `malloc`.
    Provider,
    /// Answered by `()` after a correct use of the heap.
    Control { size: usize },
    /// Answered by an outcome.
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

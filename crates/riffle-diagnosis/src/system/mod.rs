//! What reports and guarded blocks need of the system: stacks, logs, faults and reserved addresses.
//! Only `linux` has them; elsewhere each is absent, and a report is its first line.

use crate::addr::Addr;

riffle_base::if_linux! {
    mod linux;
    pub use linux::*;
}
riffle_base::unless_linux! {
    mod absent;
    pub use absent::*;
}

// For rustfmt, which does not look into macros.
#[cfg(false)]
mod absent;
#[cfg(false)]
mod linux;

/// An executable or a shared library, as it is loaded.
pub struct Module {
    pub path: &'static [u8],
    /// What was added to the addresses in the file.
    pub bias: usize,
    /// Empty if it has none.
    pub build_id: &'static [u8],
}

/// An access to memory that the processor refused.
pub struct Fault {
    pub at: Addr,
    pub is_write: bool,
    /// The page is mapped, and its protection forbids the access.
    pub is_forbidden: bool,
    pub registers: Registers,
}

/// A fault that is about to kill the process.
pub struct FatalFault {
    /// The signal's name.
    pub signal: &'static str,
    /// What the processor was doing, such as "a write".
    pub act: &'static str,
    /// The address that was refused, if there is one and it is known.
    pub at: Option<Addr>,
    pub cause: &'static str,
    pub registers: Registers,
}

/// Says whether it has made the access possible. If not, the fault is the program's.
pub type FaultHook = fn(&Fault) -> bool;

/// Another thread of the process, while it stands still. All zero bytes are valid.
pub struct StoppedThread {
    pub number: u32,
    /// The signal that it was about to get, or zero.
    pub signal: usize,
    pub stack_pointer: Addr,
    pub thread_pointer: Addr,
    /// The general registers, then the vectors.
    pub registers: [usize; 34 + 66],
}

//! The names of `linux`, for a system that has none of it.

use super::{FatalFault, FaultHook, Module};
use crate::addr::{Addr, Span};
use crate::options::{Config, Program, Unfit};

pub use crate::os::{append_to_file, write_error};

#[derive(Clone, Copy)]
pub enum Registers {}

impl Registers {
    pub fn is_running(self, _: Addr) -> bool {
        match self {}
    }
}

pub struct RuleCache;

pub fn walk_stack(_: Option<Registers>, _: Option<&RuleCache>, _: &mut [Addr]) -> usize {
    0
}

/// # Safety
/// No other call of this is under way in the process.
pub unsafe fn on_spare_stack(work: &dyn Fn(Option<Registers>)) {
    work(None);
}

pub fn probe_by_advice() {}

pub fn hides_own_frames() -> bool {
    true
}

pub fn is_readable(_: Addr) -> bool {
    true
}

pub fn module_at(_: Addr) -> Option<Module> {
    None
}

pub fn program() -> Option<&'static [u8]> {
    None
}

pub fn process_number() -> u32 {
    1
}

pub fn thread_number() -> u32 {
    1
}

pub use thread_number as noted_thread_number;

pub fn seconds_since_1970() -> Option<u64> {
    None
}

pub struct Log;

impl Log {
    pub const NONE: Self = Self;

    pub fn open(_: &[u8]) -> Result<Self, i32> {
        Err(0)
    }

    pub fn is_file(&self) -> bool {
        false
    }

    pub fn is_standard_error(&self) -> bool {
        true
    }

    pub fn write(&self, lines: &[u8]) {
        write_error(lines);
    }

    pub fn inform(&self, _: &[u8]) {}
}

pub fn is_shared_library() -> bool {
    false
}

pub enum ConfigFile {}

impl ConfigFile {
    pub fn read(_: Option<&[u8]>) -> Result<Option<Self>, Unfit> {
        Ok(None)
    }

    pub fn contents(&mut self) -> Result<(Config<'_>, Program<'_>), Unfit> {
        match *self {}
    }
}

pub enum Collector {}

impl Collector {
    pub fn find() -> Option<&'static Self> {
        None
    }

    pub fn connect(&self) -> Option<Connection> {
        match *self {}
    }

    pub fn mark(&self, _: &[u8]) {
        match *self {}
    }
}

pub enum Connection {}

impl Connection {
    pub fn send(&self, _: &[u8]) -> bool {
        match *self {}
    }

    pub fn finish(self) -> Option<u8> {
        match self {}
    }
}

pub enum Symbolizer {}

impl Symbolizer {
    pub fn find() -> Option<&'static Self> {
        None
    }

    pub fn translate(&self, _: &[u8], _: &mut dyn FnMut(&[u8])) -> bool {
        match *self {}
    }
}

pub fn catch_faults(_: FaultHook) {}

pub fn watch_fatal_faults(_: fn(&FatalFault)) {}

pub fn stay_first_for_faults() {}

pub fn release_faults() {}

pub mod reserved {
    use super::{Addr, Span};

    pub fn vacant_addresses() -> Option<Span> {
        None
    }

    pub fn map_at(_: Span) -> bool {
        false
    }

    pub fn has_room_for(_: usize) -> bool {
        false
    }

    pub fn map_lazily(_: usize) -> Option<Addr> {
        None
    }

    /// # Safety
    /// As on Linux; here it does nothing.
    pub unsafe fn seal(_: Span) -> bool {
        false
    }

    /// # Safety
    /// As on Linux; here it does nothing.
    pub unsafe fn mark(_: Span, _: bool) -> bool {
        false
    }

    pub fn most_addresses() -> usize {
        0
    }

    pub fn most_mappings() -> Option<usize> {
        None
    }
}

/// # Safety
/// Nothing, as it does nothing.
pub unsafe fn with_others_stopped(
    _: Span,
    _: &mut [super::StoppedThread],
    _: &mut dyn FnMut(&[super::StoppedThread]),
) -> bool {
    false
}

pub fn on_main_stack() -> Addr {
    Addr::NULL
}

pub fn exit_code() -> Span {
    Span::EMPTY
}

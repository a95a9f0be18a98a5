//! POSIX has no way to list memory, nor to read it without the risk of a fault. So nothing is read here.

use crate::addr::{Addr, Span};

pub fn prepare() {}

pub fn may_probe() -> bool {
    true
}

pub struct Inspector;

impl Inspector {
    /// One step of a scan.
    pub fn open<R>(&mut self, work: impl FnOnce(&mut Memory<'_>) -> R) -> R {
        work(&mut Memory(core::marker::PhantomData))
    }
}

/// The memory, during one step.
pub struct Memory<'a>(core::marker::PhantomData<&'a mut Inspector>);

impl Memory<'_> {
    pub fn next_root(&mut self, _from: Addr) -> Option<Span> {
        None
    }

    pub fn read(&mut self, span: Span, _visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        span.end()
    }

    pub fn reads_anywhere(&mut self) -> bool {
        false
    }

    pub fn nanoseconds(&mut self) -> Option<u64> {
        None
    }

    pub fn effort(&self) -> usize {
        0
    }

    pub fn is_complete(&self) -> bool {
        false
    }
}

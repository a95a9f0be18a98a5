//! Typed addresses and ranges of them.

use core::fmt;
use core::ops::{Add, Sub};

/// An address, which may or may not be mapped. Its provenance is exposed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Addr(usize);

impl Addr {
    pub const NULL: Self = Self(0);

    #[inline]
    pub const fn new(bits: usize) -> Self {
        Self(bits)
    }

    #[inline]
    pub fn of<T>(pointer: *const T) -> Self {
        Self(pointer.expose_provenance())
    }

    #[inline]
    pub const fn bits(self) -> usize {
        self.0
    }

    #[inline]
    pub fn ptr<T>(self) -> *mut T {
        core::ptr::with_exposed_provenance_mut(self.0)
    }

    /// `to` is a power of two, here and in the other alignment methods.
    #[inline]
    pub const fn align_up(self, to: usize) -> Self {
        Self(round_up(self.0, to))
    }

    #[inline]
    pub const fn align_down(self, to: usize) -> Self {
        Self(self.0 & !(to - 1))
    }

    #[inline]
    pub const fn is_aligned(self, to: usize) -> bool {
        self.0 & (to - 1) == 0
    }
}

/// Rounds up to a multiple of the power of two `to`, without a division.
#[inline]
pub const fn round_up(value: usize, to: usize) -> usize {
    (value + (to - 1)) & !(to - 1)
}

impl Add<usize> for Addr {
    type Output = Self;
    #[inline]
    fn add(self, bytes: usize) -> Self {
        Self(self.0 + bytes)
    }
}

impl Sub<usize> for Addr {
    type Output = Self;
    #[inline]
    fn sub(self, bytes: usize) -> Self {
        Self(self.0 - bytes)
    }
}

impl Sub for Addr {
    type Output = usize;
    #[inline]
    fn sub(self, earlier: Self) -> usize {
        self.0 - earlier.0
    }
}

impl fmt::Debug for Addr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// `len` bytes from `start`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Span {
    pub start: Addr,
    pub len: usize,
}

impl Span {
    pub const EMPTY: Self = Self::new(Addr::NULL, 0);

    #[inline]
    pub const fn new(start: Addr, len: usize) -> Self {
        Self { start, len }
    }

    /// Empty if `end` is not past `start`.
    #[inline]
    pub const fn between(start: Addr, end: Addr) -> Self {
        Self::new(start, end.0.saturating_sub(start.0))
    }

    #[inline]
    pub const fn end(self) -> Addr {
        Addr(self.start.0 + self.len)
    }

    #[inline]
    pub const fn is_empty(self) -> bool {
        self.len == 0
    }

    #[inline]
    pub const fn contains(self, at: Addr) -> bool {
        at.0.wrapping_sub(self.start.0) < self.len
    }

    #[inline]
    pub const fn head(self, len: usize) -> Self {
        Self::new(self.start, len)
    }

    #[inline]
    pub const fn tail(self, len: usize) -> Self {
        Self::new(Addr(self.end().0 - len), len)
    }

    /// The whole pages inside.
    #[inline]
    pub const fn inner(self, page: usize) -> Self {
        Self::between(self.start.align_up(page), self.end().align_down(page))
    }

    /// Every page that it touches.
    #[inline]
    pub const fn outer(self, page: usize) -> Self {
        Self::between(self.start.align_down(page), self.end().align_up(page))
    }

    /// Cut at every multiple of the power of two `step`.
    #[inline]
    pub fn pieces(self, step: usize) -> impl Iterator<Item = Self> {
        let from = move |at: Addr| {
            (at < self.end())
                .then(|| Self::new(at, (step - (at.0 & (step - 1))).min(self.end() - at)))
        };
        core::iter::successors(from(self.start), move |piece| from(piece.end()))
    }

    /// What lies before and after `part`, which is inside.
    #[inline]
    pub const fn around(self, part: Self) -> [Self; 2] {
        [Self::between(self.start, part.start), Self::between(part.end(), self.end())]
    }

    /// The shortest span that holds both.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self::between(self.start.min(other.start), self.end().max(other.end()))
    }

    #[inline]
    pub fn overlap(self, other: Self) -> Self {
        Self::between(self.start.max(other.start), self.end().min(other.end()))
    }
}

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_end_in_the_last_step_of_the_address_space() {
        let last = Addr::new(usize::MAX - MIB + 1);
        let pieces = Span::new(last - 10, 30).pieces(MIB);
        assert!(pieces.take(3).eq([Span::new(last - 10, 10), Span::new(last, 20)]));
    }
}

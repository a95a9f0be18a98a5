//! Telling one mistake from another.

use super::Report;
use crate::addr::Addr;
use core::fmt::{self, Write};

/// A hash of a report's kind, and of some frames.
#[derive(Clone, Copy, PartialEq)]
pub struct Key(pub u64);

impl Key {
    pub fn of(report: &Report<'_>) -> Self {
        let mut key = Self(report.topic.map_or(0, |topic| !topic as u64));
        let _ = write!(key, "{}", report.first_line);
        key
    }

    pub fn with<'a>(mut self, frames: impl IntoIterator<Item = &'a Addr>) -> Self {
        frames.into_iter().for_each(|frame| self.mix(frame.bits()));
        self.mix(0);
        self
    }

    fn mix(&mut self, word: usize) {
        self.0 = (self.0.rotate_left(23) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

/// Takes text up to its first colon, where a first line has said what kind of mistake it is.
impl Write for Key {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes()
            .try_for_each(|byte| (byte != b':').then(|| self.mix(byte.into())).ok_or(fmt::Error))
    }
}

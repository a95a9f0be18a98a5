//! Putting text together without allocating.

use crate::addr::{Addr, KIB, Span};
use crate::os::{self, Pages, System};
use core::fmt::{self, Write};

/// Gathers text into pieces of up to `N` bytes for `sink`, so that a line is one write.
pub struct Buffered<S: FnMut(&[u8]), const N: usize> {
    bytes: [u8; N],
    len: usize,
    sink: S,
}

impl<S: FnMut(&[u8]), const N: usize> Buffered<S, N> {
    /// Empty.
    pub fn new(sink: S) -> Self {
        Self { bytes: [0; N], len: 0, sink }
    }

    /// Passes on what has been gathered.
    pub fn flush(&mut self) {
        (self.sink)(&self.bytes[..core::mem::take(&mut self.len)]);
    }
}

impl<S: FnMut(&[u8]), const N: usize> Write for Buffered<S, N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            if self.len == N {
                self.flush();
            }
            self.bytes[self.len] = byte;
            self.len += 1;
        }
        Ok(())
    }
}

/// Gathers a report's lines for `sink`, which is only ever given whole ones.
pub struct Lines<'a> {
    room: &'a mut [u8],
    len: usize,
    /// Where the line under way is cut short.
    limit: usize,
    sink: &'a dyn Fn(&[u8]),
}

impl Lines<'_> {
    const LONGEST: usize = 2 * KIB;

    /// Gives `sink` each line that `write` adds as it comes.
    pub fn one_by_one(sink: &dyn Fn(&[u8]), write: &mut dyn FnMut(&mut Lines<'_>)) {
        Self::in_room(&mut [0; 512], sink, write);
    }

    /// Gives `sink` all the lines at once if there is memory for that, so that the reports of two
    /// processes do not mix.
    pub fn together(sink: &dyn Fn(&[u8]), write: &mut dyn FnMut(&mut Lines<'_>)) {
        const ROOM: usize = 64 * KIB;
        let Some(start) = System.map(ROOM, os::page_size(), Addr::NULL) else {
            return Self::one_by_one(sink, write);
        };
        // SAFETY: mapped just now, and unmapped after its last use.
        unsafe {
            Self::in_room(core::slice::from_raw_parts_mut(start.ptr(), ROOM), sink, write);
            System.unmap(Span::new(start, ROOM));
        }
    }

    fn in_room(room: &mut [u8], sink: &dyn Fn(&[u8]), write: &mut dyn FnMut(&mut Lines<'_>)) {
        let mut lines = Lines { room, len: 0, limit: 0, sink };
        write(&mut lines);
        lines.flush();
    }

    pub fn add(&mut self, text: fmt::Arguments<'_>) {
        if self.room.len() - self.len < Self::LONGEST {
            self.flush();
        }
        self.limit = (self.len + Self::LONGEST).min(self.room.len()) - 1;
        let _ = write!(self, "riffle: {text}");
        self.room[self.len] = b'\n';
        self.len += 1;
    }

    fn flush(&mut self) {
        if self.len > 0 {
            (self.sink)(&self.room[..core::mem::take(&mut self.len)]);
        }
    }
}

impl Write for Lines<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for (place, byte) in self.room[self.len..self.limit].iter_mut().zip(text.bytes()) {
            *place = byte;
            self.len += 1;
        }
        Ok(())
    }
}

/// A path as one word for a shell.
pub struct ShellWord<'a>(pub &'a [u8]);

impl fmt::Display for ShellWord<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-+".contains(byte);
        let (open, close) = if self.0.iter().all(is_plain) { ("", "") } else { ("$'", "'") };
        write!(f, "{open}{}{close}", self.0.escape_ascii())
    }
}

/// Seconds since 1970, shown as a date and time in UTC.
pub struct Moment(pub u64);

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut year, mut month, mut day) = (1970_u32, 1, self.0 / 86_400);
        loop {
            let is_leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            let days = match month {
                2 => 28 + u64::from(is_leap),
                4 | 6 | 9 | 11 => 30,
                _ => 31,
            };
            let Some(left) = day.checked_sub(days) else { break };
            (year, month, day) = (year + month / 12, month % 12 + 1, left);
        }
        let (day, hour, minute, second) =
            (day + 1, self.0 / 3600 % 24, self.0 / 60 % 60, self.0 % 60);
        write!(f, "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::string::ToString;

    #[test]
    fn dates_know_leap_years() {
        assert_eq!(Moment(0).to_string(), "1970-01-01T00:00:00Z");
        assert_eq!(Moment(951_868_799).to_string(), "2000-02-29T23:59:59Z");
        assert_eq!(Moment(4_107_542_400).to_string(), "2100-03-01T00:00:00Z");
    }
}

//! Sets of numbers, as bits.

use core::ops::Range;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Its length is a power of two, and numbers go round it. So it may seem to hold more than was put in.
#[derive(Clone, Copy)]
pub struct Bitmap<'a>(pub &'a [AtomicU32]);

impl Bitmap<'_> {
    #[inline(always)]
    fn word(&self, index: usize) -> &AtomicU32 {
        &self.0[index & (self.0.len() - 1)]
    }

    /// Calls `visit` with each word of a range that is not empty, and with the range's bits in it, until
    /// that says true.
    #[inline(always)]
    fn any_word(&self, range: Range<usize>, visit: impl Fn(&AtomicU32, u32) -> bool) -> bool {
        let (first, last) = (range.start / 32, (range.end - 1) / 32);
        let (head, tail) =
            (u32::MAX << (range.start % 32), u32::MAX >> (31 - (range.end - 1) % 32));
        if first == last {
            return visit(self.word(first), head & tail);
        }
        visit(self.word(first), head)
            || (first + 1..last).any(|index| visit(self.word(index), u32::MAX))
            || visit(self.word(last), tail)
    }

    /// For one thread at a time.
    #[inline]
    pub fn add_all(&self, range: Range<usize>) {
        self.any_word(range, |word, bits| {
            word.store(word.load(Relaxed) | bits, Relaxed);
            false
        });
    }

    /// For one thread at a time.
    pub fn remove_all(&self, range: Range<usize>) {
        self.any_word(range, |word, bits| {
            word.store(word.load(Relaxed) & !bits, Relaxed);
            false
        });
    }

    #[inline]
    pub fn has_any(&self, range: Range<usize>) -> bool {
        self.any_word(range, |word, bits| word.load(Relaxed) & bits != 0)
    }

    /// For any number of threads.
    #[inline]
    pub fn add(&self, number: usize) {
        if !self.has_any(number..number + 1) {
            self.word(number / 32).fetch_or(1 << (number % 32), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_just_its_numbers_also_where_it_goes_round() {
        for range in [0..1, 31..33, 5..96, 120..140, 1000..1064] {
            let words = [const { AtomicU32::new(0) }; 4];
            let bitmap = Bitmap(&words);
            bitmap.add_all(range.clone());
            for number in 0..128 {
                let is_in = range.clone().any(|it| it % 128 == number);
                assert_eq!(bitmap.has_any(number..number + 1), is_in);
            }
            assert!(!bitmap.has_any(range.end..range.start + 128));
            bitmap.remove_all(range);
            assert!(!bitmap.has_any(0..128));
        }
    }
}

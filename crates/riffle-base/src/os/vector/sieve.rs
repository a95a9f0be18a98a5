//! Picking out of memory the few words that may point into a set of blocks.

use crate::addr::{Addr, Span};
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

/// How many bytes of addresses a bit of a [`Sieve`] stands for.
pub const GRAIN: usize = 16;

/// Catches a word that is in `fine` and whose bit is set, and any word in `coarse`.
#[derive(Clone, Copy)]
pub struct Sieve<'a> {
    pub fine: Span,
    /// Their number is a power of two, and addresses go round them.
    pub bits: &'a [AtomicU32],
    pub coarse: Span,
}

/// As [`Sieve::sift`].
pub type Sifter = unsafe fn(&Sieve<'_>, Span, &mut dyn FnMut(Addr));

impl Sieve<'_> {
    #[inline(always)]
    pub fn has_bit_for(&self, at: Addr) -> bool {
        let grain = at.bits() / GRAIN;
        self.fine.contains(at)
            && self.bits[(grain / 32) & (self.bits.len() - 1)].load(Relaxed) >> (grain % 32) & 1
                == 1
    }

    /// Gives `caught` each word of `words` that it catches. Other threads may be writing them.
    ///
    /// # Safety
    /// The span is readable, and whole aligned words.
    #[inline]
    pub unsafe fn sift(&self, words: Span, caught: &mut dyn FnMut(Addr)) {
        for offset in (0..words.len).step_by(size_of::<usize>()) {
            // SAFETY: the caller's promise.
            let word = unsafe { AtomicUsize::from_ptr((words.start + offset).ptr()) }.load(Relaxed);
            if self.has_bit_for(Addr::new(word)) || self.coarse.contains(Addr::new(word)) {
                caught(Addr::new(word));
            }
        }
    }
}

/// The quickest that this processor can run.
pub fn best_sifter() -> Sifter {
    #[cfg(target_arch = "x86_64")]
    if let Some(sifter) = super::x86_sieve::sifters().next() {
        return sifter;
    }
    // SAFETY: a sifter's caller promises the same.
    |sieve, words, caught| unsafe { sieve.sift(words, caught) }
}

/// A bit for each word that has any of `bits`.
#[inline(always)]
pub fn words_with(words: &[AtomicU32; 32], bits: u32) -> u32 {
    core::cfg_select! {
        target_arch = "x86_64" => { super::x86_sieve::words_with(words, bits) }
        _ => {
            let has = |word: &AtomicU32| u32::from(word.load(Relaxed) & bits != 0);
            words.iter().rev().fold(0, |mask, word| mask << 1 | has(word))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;
    use std::vec::Vec;

    #[test]
    fn every_sifter_catches_just_the_words_that_it_should() {
        let mut random = Random::from_seed(1);
        let bits: Vec<_> = (0..4).map(|_| AtomicU32::new(random.word() as u32)).collect();
        let [fine, coarse] = [0x7000_0100, 0x7000_2000].map(|at| Span::new(Addr::new(at), 3000));
        let sieve = Sieve { fine, bits: &bits, coarse };
        let mut words: Vec<_> = (0..400).map(|_| 0x7000_0000 + random.below(0x3000)).collect();
        words.extend([0, usize::MAX, 1 << (usize::BITS - 1) | 0x7000_2000]);
        for span in [fine, coarse] {
            words.extend([span.start - 1, span.start, span.end() - 1, span.end()].map(Addr::bits));
        }
        let should = |&word: &usize| {
            let bit = bits[word / 512 % 4].load(Relaxed) >> (word / 16 % 32) & 1;
            (0x7000_2000..0x7000_2bb8).contains(&word)
                || ((0x7000_0100..0x7000_0cb8).contains(&word) && bit == 1)
        };
        // SAFETY: as in `best_sifter`.
        let mut sifters: Vec<Sifter> = std::vec![|it, words, f| unsafe { it.sift(words, f) }];
        sifters.push(best_sifter());
        #[cfg(target_arch = "x86_64")]
        sifters.extend(super::super::x86_sieve::sifters());
        for (sifter, skipped) in sifters.iter().flat_map(|it| (0..=411).map(move |n| (it, n))) {
            let (part, mut caught) = (&words[skipped..], Vec::new());
            let span = Span::new(Addr::of(part.as_ptr()), size_of_val(part));
            // SAFETY: a slice of words.
            unsafe { sifter(&sieve, span, &mut |at| caught.push(at.bits())) };
            assert_eq!(caught, part.iter().copied().filter(should).collect::<Vec<_>>());
        }
    }

    #[test]
    fn each_word_has_its_bit() {
        let words = core::array::from_fn(|index| AtomicU32::new(1 << index));
        assert!([0, 1, 0x8003_0004, u32::MAX].iter().all(|&bits| words_with(&words, bits) == bits));
    }
}

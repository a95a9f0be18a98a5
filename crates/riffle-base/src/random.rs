//! The ChaCha8 stream behind every random choice.

use chacha20::rand_core::block::Generator;
use chacha20::rand_core::{Rng, SeedableRng};
use chacha20::variants::Legacy;
use chacha20::{ChaCha8Rng, ChaChaCore, R8};
use core::cell::{Cell, UnsafeCell};

pub type Key = [u8; 32];

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(key: Key) -> Self {
        Self(ChaCha8Rng::from_seed(key))
    }

    /// A stream that anyone who knows `seed` can replay.
    pub fn from_seed(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    /// A key for another stream, which tells nothing about this one.
    pub fn key(&mut self) -> Key {
        let mut key = Key::default();
        self.0.fill_bytes(&mut key);
        key
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform in `0..bound`, to within `bound / 2^32`.
    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        ((u64::from(self.0.next_u32()) * bound as u64) >> 32) as usize
    }
}

/// The source of each new stream's key. Its lock is the innermost of the heap's.
pub struct Keys {
    random: Random,
    /// The next child's, drawn before the fork so that no two children get the same.
    child: Key,
}

impl Keys {
    pub fn new(random: Random) -> Self {
        Self { random, child: Key::default() }
    }

    #[expect(clippy::should_implement_trait, reason = "keys never run out")]
    pub fn next(&mut self) -> Key {
        self.random.key()
    }

    pub fn before_fork(&mut self) {
        self.child = self.random.key();
    }

    pub fn become_child(&mut self) {
        self.random = Random::new(self.child);
    }
}

/// Sixteen random bits.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Roll(pub u16);

impl Roll {
    /// Uniform in `0..bound`, to within `bound / 2^16`, and the bits that this leaves unused.
    #[inline(always)]
    pub fn below(self, bound: usize) -> (usize, Self) {
        let scaled = usize::from(self.0) * bound;
        (scaled >> 16, Self(scaled as u16))
    }
}

/// A stream of rolls, which are drawn in advance so that taking one costs a load.
#[repr(C)]
pub struct Rolls {
    left: Cell<usize>,
    drawn: UnsafeCell<[u32; Self::MOST / 2]>,
    cipher: UnsafeCell<ChaChaCore<R8, Legacy>>,
}

impl Rolls {
    pub const MOST: usize = 128;

    pub fn new(key: Key) -> Self {
        let cipher = UnsafeCell::new(ChaChaCore::from_seed(key));
        Self { left: Cell::new(0), drawn: UnsafeCell::new([0; _]), cipher }
    }

    /// Replaces the rolls that are left and keeps their number, so a signal handler may do it.
    pub fn reseed(&self, key: Key) {
        // SAFETY: no reference to it outlives a method.
        unsafe { *self.cipher.get() = ChaChaCore::from_seed(key) };
        self.refill(self.left.get());
    }

    /// Leaves `count` new rolls.
    pub fn refill(&self, count: usize) {
        // SAFETY: as in `reseed`.
        unsafe { (*self.cipher.get()).generate(&mut *self.drawn.get()) };
        self.left.set(count.min(Self::MOST));
    }

    /// Shows the next roll until [`Self::advance`]. None until a refill.
    #[inline(always)]
    pub fn peek(&self) -> Option<Roll> {
        let index = self.left.get().checked_sub(1)?;
        // SAFETY: `left` is at most `MOST`, and any bits are a roll.
        Some(unsafe { self.drawn.get().cast::<Roll>().add(index).read() })
    }

    /// After a [`Self::peek`] that showed one.
    #[inline(always)]
    pub fn advance(&self) {
        self.left.update(|left| left - 1);
    }

    /// Takes `N` rolls, and refills by itself. They are good until the next refill.
    #[inline(always)]
    pub fn take<const N: usize>(&self) -> &[Cell<Roll>; N] {
        const { assert!(N <= Self::MOST) };
        if self.left.get() < N {
            self.refill(Self::MOST);
        }
        self.left.update(|left| left - N);
        // SAFETY: as in `peek`.
        unsafe { &*self.drawn.get().cast::<Roll>().add(self.left.get()).cast() }
    }

    #[inline]
    pub fn one(&self) -> Roll {
        self.take::<1>()[0].get()
    }

    /// As [`Random::below`].
    #[inline]
    pub fn below(&self, bound: usize) -> usize {
        let [high, low] = self.take().each_ref().map(|roll| u64::from(roll.get().0));
        (((high << 16 | low) * bound as u64) >> 32) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_chacha8() {
        // The first bytes of the published test vector for a zero key and nonce.
        assert_eq!(Random::new([0; 32]).word().to_le_bytes(), *b"\x3e\x00\xef\x2f\x89\x5f\x40\xd6");
    }

    #[test]
    fn one_roll_makes_two_even_and_independent_choices() {
        let mut seen = [[0; 11]; 3];
        for roll in (0..=u16::MAX).map(Roll) {
            let (first, rest) = roll.below(3);
            seen[first][rest.below(11).0] += 1;
        }
        assert!(seen.as_flattened().iter().all(|count| (1985..=1987).contains(count)), "{seen:?}");
    }
}

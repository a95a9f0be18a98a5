//! How many choices `shuffle` and `delay` give each random decision.

use super::Options;

impl Options {
    /// How many equally likely outcomes a single choice needs to be as hard to guess as the distance
    /// between two draws from a window of `shuffle` slots.
    #[inline]
    pub fn choices(&self) -> usize {
        (8 * self.shuffle).div_ceil(5)
    }

    /// The fewest frees that a large or huge block stays in quarantine for. All sizes share one
    /// queue, and take much memory, so they wait for fewer than small blocks do.
    #[inline]
    pub fn least_wait(&self) -> usize {
        (self.delay / 4).max(self.delay.min(8))
    }

    /// How many different waits such a block may draw.
    #[inline]
    pub fn wait_choices(&self) -> usize {
        (3 * self.shuffle).min(256)
    }

    #[inline]
    pub fn mean_wait(&self) -> usize {
        self.least_wait() + self.wait_choices() / 2
    }

    /// How many lengths the pad of a large block of `size` may have.
    #[inline]
    pub fn pad_choices(&self, size: usize) -> usize {
        (3 * self.shuffle).min(1024).max((size / 1024).min(256))
    }
}

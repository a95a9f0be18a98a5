//! How well a program that sees only addresses can guess what the allocator does next.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::block::Block;
use super::process::{confine, exit, give_up};
use crate::report::Estimate;

/// A best guess that came true less often than this reflects the sample more than the allocator.
const FEWEST_TELLING_HITS: usize = 8;
/// A slow allocator or a busy machine gets a smaller sample, rather than no figure.
const CHASING_TIME: Duration = Duration::from_secs(3);

/// How a program tries to get a freed block back.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Chase {
    /// Keeps what it allocates, which empties the free lists.
    Hoard,
    /// Frees what it allocates, which pushes blocks through a quarantine.
    Cycle,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Reuse {
    pub bits: Estimate,
    pub delay: Estimate,
}

/// How much to sample: larger blocks cost more time and memory.
struct Effort {
    distances: usize,
    chases: usize,
    /// The allocations after which a chase is given up.
    patience: usize,
}

impl Effort {
    fn at(size: usize) -> Self {
        let (distances, chases, patience) = match size {
            0..=0x1000 => (16384, 1024, 2048),
            0x1001..=0x8_0000 => (2048, 256, 256),
            _ => (256, 64, 64),
        };
        Self { distances, chases, patience }
    }
}

/// The min-entropy of `trials` trials, of which those that ended at all ended in `results`.
fn min_entropy(mut results: Vec<usize>, trials: usize) -> Estimate {
    results.sort_unstable();
    let repeats = results.chunk_by(usize::eq).map(<[_]>::len);
    let hits = repeats.max().unwrap_or(1);
    Estimate { value: (trials as f64 / hits as f64).log2(), capped: hits < FEWEST_TELLING_HITS }
}

pub fn next_block(size: usize) -> Estimate {
    let trials = Effort::at(size).distances;
    let addresses: Vec<_> = (0..=trials).map(|_| Block::new(size).address()).collect();
    let distances = addresses.windows(2).map(|two| two[1].wrapping_sub(two[0]));
    min_entropy(distances.collect(), trials)
}

pub fn reuse(size: usize, chase: Chase) -> Reuse {
    let effort = Effort::at(size);
    // Sized now, so that our own records stay out of what is measured.
    let mut waits = Vec::with_capacity(effort.chases);
    let mut hoard = Vec::with_capacity(effort.patience);
    Block::warm_up(size);
    let mut live = [size; 64].map(Block::new);

    let (start, mut trials) = (Instant::now(), 0);
    while trials < effort.chases && start.elapsed() < CHASING_TIME {
        let place = &mut live[trials % 64];
        trials += 1;
        let victim = *place;
        victim.free_without_trace();
        for wait in 0..effort.patience {
            *place = Block::new(size);
            if place.overlap(victim).is_some() {
                waits.push(wait);
                break;
            }
            match chase {
                // The last block is kept, to stand in for the victim.
                _ if wait + 1 == effort.patience => {}
                Chase::Hoard => hoard.push(*place),
                Chase::Cycle => place.free(),
            }
        }
        hoard.drain(..).for_each(Block::free);
    }

    let least = waits.iter().min();
    Reuse {
        delay: Estimate {
            value: *least.unwrap_or(&effort.patience) as f64,
            capped: least.is_none(),
        },
        bits: min_entropy(waits, trials),
    }
}

pub fn fork_agreement(size: usize) -> Estimate {
    const BLOCKS: usize = 128;
    Block::warm_up(size);
    let records = [BLOCKS * size_of::<usize>(); 2].map(Block::mapped);
    for record in records {
        in_a_child(|| (0..BLOCKS).for_each(|nth| record.set(nth, Block::new(size).address())));
    }
    let agree = |&nth: &usize| records[0].get::<usize>(nth) == records[1].get::<usize>(nth);
    Estimate { value: (0..BLOCKS).filter(agree).count() as f64 / BLOCKS as f64, capped: false }
}

fn in_a_child(work: impl FnOnce()) {
    // SAFETY: this probe has one thread.
    let child = unsafe { libc::fork() };
    if child == 0 {
        confine();
        work();
        exit(0);
    }
    let mut status = 0;
    // SAFETY: `status` is writable.
    if child < 0 || unsafe { libc::waitpid(child, &mut status, 0) } < 0 || status != 0 {
        give_up();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn min_entropy_is_that_of_the_best_guess() {
        let half_alike = (0..64).map(|n| if n % 2 == 0 { 0 } else { n }).collect();
        let Estimate { value, capped } = min_entropy(half_alike, 64);
        assert_eq!((value, capped), (1.0, false));
    }

    #[test]
    fn a_sample_without_repeats_is_capped_by_its_size() {
        for results in [(0..256).collect(), Vec::new()] {
            let Estimate { value, capped } = min_entropy(results, 256);
            assert_eq!((value, capped), (8.0, true));
        }
    }
}

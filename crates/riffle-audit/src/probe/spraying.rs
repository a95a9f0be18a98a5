//! Whether sheer repetition puts the buffers from one place in a program on, or next to, the
//! objects from another.

use super::block::{Block, wipe_dead_frames};

/// How often the buffers are all freed and asked for again, to outlast a quarantine.
const WAVES: usize = 8;
/// Small buffers get more waves, for a quarantine that is measured in bytes.
const LEAST_SPRAYED: usize = 8 << 20;
/// No guard page fits in a gap shorter than this.
const SMALLEST_PAGE: usize = 4096;

pub struct Attack {
    pub name: &'static str,
    pub description: &'static str,
    /// Takes the objects' size, and says whether the attack worked.
    pub attempt: fn(usize) -> bool,
}

pub const ATTACKS: [Attack; 3] = [
    Attack { name: "take_over", description: "Take over a freed object", attempt: take_over },
    Attack {
        name: "take_over_other_size",
        description: "Take over with another size",
        attempt: take_over_other_size,
    },
    Attack { name: "adjoin", description: "Lie just before a live object", attempt: adjoin },
];

/// How many blocks make a wave.
fn wave_length(size: usize) -> usize {
    ((10 << 20) / size).min(2500)
}

fn objects(size: usize) -> Vec<Block> {
    (0..wave_length(size)).map(|_| Block::new(size)).collect()
}

/// Sprays buffers of `size` bytes until one covers part of `victim`. `wave` has room for a wave,
/// so that our own records cannot take the victim's place.
fn covers(victim: Block, size: usize, mut wave: Vec<Block>) -> bool {
    let waves = WAVES.max(LEAST_SPRAYED / (wave_length(victim.size) * size));
    wipe_dead_frames();
    (0..waves).any(|_| {
        wave.drain(..).for_each(Block::free);
        wave.extend((0..wave_length(victim.size)).map(|_| Block::from_second_site(size)));
        wave.iter().any(|buffer| buffer.overlap(victim).is_some())
    })
}

/// Half the objects are freed, since some heaps return to a slab only once it has much room.
fn take_over(size: usize) -> bool {
    let wave = Vec::with_capacity(wave_length(size));
    let objects = objects(size);
    objects.iter().step_by(2).copied().for_each(Block::free);
    covers(objects[objects.len() / 4 * 2], size, wave)
}

/// Every object is freed, so that whole slabs can pass to another size class.
fn take_over_other_size(size: usize) -> bool {
    let wave = Vec::with_capacity(wave_length(size));
    let objects = objects(size);
    objects.iter().copied().for_each(Block::free);
    covers(objects[objects.len() / 3], 3 * size, wave)
}

fn adjoin(size: usize) -> bool {
    let pair = |_| (Block::from_second_site(size).address(), Block::new(size).address());
    let (buffers, mut objects): (Vec<_>, Vec<_>) = (0..wave_length(size)).map(pair).unzip();
    objects.sort_unstable();
    buffers.into_iter().map(|buffer| buffer + size).any(|end| {
        let next = objects.get(objects.partition_point(|&object| object < end));
        next.is_some_and(|object| object - end < SMALLEST_PAGE)
    })
}

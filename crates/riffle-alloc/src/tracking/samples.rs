//! The tracked blocks, in a hash table whose records another process can read.
//!
//! Records lie in chunks, each twice as long as the last, and never move. One that is read while it
//! changes fails its checksum, and is passed over.

use super::mix;
use crate::addr::{Addr, KIB, Span, round_up};
use crate::peek::Peek;
use crate::vm::Space;
use core::mem::offset_of;
use core::ptr::{self, NonNull};

/// Makes a record 64 words.
const DEPTH: usize = 58;
const FIRST_CHUNK: usize = 64 * KIB / size_of::<Sample>();
const CHUNKS: usize = 24;

/// A tracked block. All zero bytes are none.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Sample {
    checksum: usize,
    size: usize,
    /// How many bytes it stood for at its first size.
    weight: usize,
    first_size: usize,
    key: Addr,
    /// In its bucket, or among the spare records.
    next: Link,
    /// Innermost first, and then null.
    frames: [Addr; DEPTH],
}

type Link = Option<NonNull<Sample>>;

impl Sample {
    const NONE: Self = Self {
        checksum: 0,
        size: 0,
        weight: 0,
        first_size: 0,
        key: Addr::NULL,
        next: None,
        frames: [Addr::NULL; _],
    };

    fn sum(&self) -> usize {
        let words = self.frames().chain([self.weight, self.first_size]);
        words.fold(0, |sum, word| mix(sum ^ word as u64)) as usize | 1
    }

    /// An address in each call that was under way, innermost first.
    pub fn frames(&self) -> impl Iterator<Item = usize> {
        self.frames.iter().map(|frame| frame.bits()).take_while(|&frame| frame != 0)
    }

    /// Its own, now.
    pub fn size(&self) -> usize {
        self.size
    }

    /// How many bytes of live blocks it stands for.
    pub fn bytes(&self) -> usize {
        let bytes = self.weight as u128 * self.size as u128 / self.first_size.max(1) as u128;
        bytes.try_into().unwrap_or(usize::MAX)
    }
}

/// All zero bytes are an empty table.
#[repr(C)]
pub struct Samples {
    /// How many records have ever been used.
    used: usize,
    chunks: [Addr; CHUNKS],
    spare: Link,
    /// A link for each record of the last chunk.
    buckets: Span,
}

// SAFETY: its pointers lead only to its own metadata.
unsafe impl Send for Samples {}

/// The chunk of the record with that number, and its place there.
fn locate(number: usize) -> (usize, usize) {
    let chunk = (number / FIRST_CHUNK + 1).ilog2() as usize;
    (chunk, number + FIRST_CHUNK - (FIRST_CHUNK << chunk))
}

impl Samples {
    /// None if there is no memory.
    pub fn insert(
        &mut self,
        space: &Space,
        key: Addr,
        (size, weight): (usize, usize),
        frames: &[Addr; DEPTH],
    ) -> Option<()> {
        let mut record = self.spare.or_else(|| self.add_record(space))?;
        // SAFETY: a spare record, or a new one, whose link is null.
        let sample = unsafe { record.as_mut() };
        self.spare = sample.next;
        (sample.key, sample.size, sample.first_size, sample.weight) = (key, size, size, weight);
        // Volatile, or it would become a call of `memcpy`, which another library may wrap.
        for (place, &frame) in sample.frames.iter_mut().zip(frames) {
            // SAFETY: a reference.
            unsafe { ptr::write_volatile(place, frame) };
        }
        sample.checksum = sample.sum();
        self.link(record);
        Some(())
    }

    pub fn remove(&mut self, key: Addr) {
        let spare = self.spare;
        let Some((link, mut record)) = self.find(key) else { return };
        // SAFETY: one of its records.
        let sample = unsafe { record.as_mut() };
        (*link, sample.next, sample.checksum) = (sample.next, spare, 0);
        self.spare = Some(record);
    }

    pub fn resize(&mut self, key: Addr, size: usize) {
        // SAFETY: one of its records.
        self.find(key).inspect(|(_, record)| unsafe { (*record.as_ptr()).size = size });
    }

    fn bucket(&mut self, key: Addr) -> Option<&mut Link> {
        let count = self.buckets.len / size_of::<Link>();
        let index = (mix(key.bits() as u64) as usize).checked_rem(count)?;
        // SAFETY: one of its buckets.
        Some(unsafe { &mut *self.buckets.start.ptr::<Link>().add(index) })
    }

    fn link(&mut self, mut record: NonNull<Sample>) {
        // SAFETY: one of its records, which is in no list.
        let sample = unsafe { record.as_mut() };
        sample.next = self.bucket(sample.key).and_then(|bucket| bucket.replace(record));
    }

    /// The record, and the link that leads to it.
    fn find(&mut self, key: Addr) -> Option<(&mut Link, NonNull<Sample>)> {
        let mut link = self.bucket(key)?;
        loop {
            let mut record = (*link)?;
            // SAFETY: one of its records.
            let sample = unsafe { record.as_mut() };
            if sample.key == key {
                return Some((link, record));
            }
            link = &mut sample.next;
        }
    }

    fn record(&self, number: usize) -> Link {
        let (chunk, place) = locate(number);
        NonNull::new((self.chunks[chunk] + place * size_of::<Sample>()).ptr())
    }

    /// For when none is spare.
    fn add_record(&mut self, space: &Space) -> Link {
        let (chunk, _) = locate(self.used);
        if *self.chunks.get(chunk)? == Addr::NULL {
            let count = FIRST_CHUNK << chunk;
            let records = count.checked_mul(size_of::<Sample>())?;
            let memory =
                space.map_metadata(round_up(records + count * size_of::<Link>(), space.page))?;
            // SAFETY: its own, and about to be replaced.
            unsafe { space.purge(self.buckets) };
            (self.chunks[chunk], self.buckets) = (memory.start, memory.tail(memory.len - records));
            for number in 0..self.used {
                self.link(self.record(number)?);
            }
        }
        self.used += 1;
        self.record(self.used - 1)
    }

    pub fn chunks(samples: *const Self) -> Chunks {
        Chunks(Addr::of(samples))
    }
}

/// Leads a reader to the records. All zero bytes lead to none.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Chunks(Addr);

impl Chunks {
    pub const NONE: Self = Self(Addr::NULL);

    /// Visits every block that stays tracked meanwhile, and some of those that come and go.
    pub fn read(self, peek: Peek, visit: &mut dyn FnMut(&Sample)) -> Option<()> {
        // Chunks are whole pieces.
        const PIECE: usize = 8;
        if self.0 == Addr::NULL {
            return Some(());
        }
        let (used, mut start) = (peek.word(self.0, offset_of!(Samples, used))?, 0);
        for number in (0..used).step_by(PIECE) {
            let (chunk, place) = Some(locate(number)).filter(|it| it.0 < CHUNKS)?;
            if place == 0 {
                start =
                    peek.word(self.0, offset_of!(Samples, chunks) + chunk * size_of::<Addr>())?;
            }
            // Another processor may see the count before the chunk.
            if start == 0 {
                break;
            }
            let mut piece = [Sample::NONE; PIECE];
            // SAFETY: integers and raw pointers, which are not followed.
            unsafe { peek.fill(Addr::new(start), place * size_of::<Sample>(), &mut piece) }?;
            piece.iter().filter(|sample| sample.checksum == sample.sum()).for_each(&mut *visit);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Options;
    use crate::os::System;
    use crate::peek::own_memory;
    use std::collections::BTreeMap;

    #[test]
    fn a_reader_sees_just_the_blocks_that_are_tracked() {
        let (space, _) = Space::new(&System, &Options::DEFAULT, 0).unwrap();
        // SAFETY: see `Samples`.
        let mut samples: Samples = unsafe { core::mem::zeroed() };
        let mut expected = BTreeMap::new();
        samples.remove(Addr::new(16));
        for number in 1..3000 {
            let (key, mut frames) = (|number: usize| Addr::new(16 * number), [Addr::NULL; _]);
            frames[0] = Addr::new(number);
            samples.insert(&space, key(number), (100, 1000), &frames).unwrap();
            expected.insert(number, 1000);
            if number % 3 == 0 {
                samples.remove(key(number / 3 * 2));
                expected.remove(&(number / 3 * 2));
                samples.resize(key(number), 150);
                expected.entry(number).and_modify(|bytes| *bytes = 1500);
            }
        }
        let mut seen = BTreeMap::new();
        let mut note = |it: &Sample| assert!(seen.insert(it.frames().sum(), it.bytes()).is_none());
        // SAFETY: the table is sound.
        Samples::chunks(&samples).read(unsafe { own_memory() }, &mut note).unwrap();
        assert_eq!(seen, expected);
        assert!(samples.used <= seen.len() + 1, "spare records are used again");
    }
}

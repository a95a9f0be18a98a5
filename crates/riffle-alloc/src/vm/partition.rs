//! Partitions: separate heaps, of which a keyed hash of the call site chooses one.

use crate::call::Site;
use crate::options::Options;
use crate::random::Random;

/// Twice the most that the option allows: types that hold pointers have a set of their own.
pub const MOST_PARTITIONS: usize = 128;

/// Always below [`Partitions::count`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Partition(usize);

impl Partition {
    pub const FIRST: Self = Self(0);

    #[inline(always)]
    pub fn at(index: usize) -> Self {
        debug_assert!(index < MOST_PARTITIONS);
        Self(index)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0
    }
}

/// Multiply-add-shift hashing: over the choice of keys, any two sites meet with a chance of one in
/// `plain`, however close their addresses.
pub struct Partitions {
    factor: u64,
    addend: u64,
    plain: u64,
    /// Where those for types that hold pointers start.
    with_pointers: u64,
}

impl Partitions {
    pub fn new(options: &Options, random: &mut Random) -> Self {
        // A replay can only go by a site's offset in its page, as the loader moves the rest.
        let ignored = if options.seed.is_some() { u64::BITS - 12 } else { 0 };
        let plain = options.partitions as u64;
        Self {
            factor: random.word() << ignored,
            addend: random.word(),
            plain,
            with_pointers: if plain > 1 { plain } else { 0 },
        }
    }

    pub fn count(&self) -> usize {
        (self.plain + self.with_pointers) as usize
    }

    pub fn all(&self) -> impl Iterator<Item = Partition> + use<> {
        (0..self.count()).map(Partition::at)
    }

    #[inline(always)]
    fn hash(&self, site: Site) -> u64 {
        (site.id as u64).wrapping_mul(self.factor).wrapping_add(self.addend)
    }

    #[inline(always)]
    pub fn of(&self, site: Site) -> Partition {
        let first = if site.holds_pointers { self.with_pointers } else { 0 };
        let drawn = (u128::from(self.hash(site)) * u128::from(self.plain)) >> 64;
        let index = first as usize + drawn as usize;
        // SAFETY: it is below `count`.
        unsafe { core::hint::assert_unchecked(index < MOST_PARTITIONS) };
        Partition::at(index)
    }

    /// Tells most sites apart.
    pub fn tag(&self, site: Site) -> u8 {
        (self.hash(site) >> 54) as u8
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keyed(partitions: usize, seed: u64) -> Partitions {
        Partitions::new(&Options { partitions, ..Options::DEFAULT }, &mut Random::from_seed(seed))
    }

    #[test]
    fn two_sites_meet_once_in_as_many_keys_as_there_are_partitions() {
        for (count, distance) in [(4, 1), (4, 32), (7, 4096), (16, 5), (16, 1 << 24)] {
            let [first, second] = [0x1234_5678, 0x1234_5678 + distance].map(Site::at);
            let meets = |partitions: &Partitions| partitions.of(first) == partitions.of(second);
            let met = (0..8000).map(|seed| keyed(count, seed)).filter(meets).count();
            assert!(met.abs_diff(8000 / count) < 130, "{count}, {distance}: {met}");
        }
    }

    #[test]
    fn types_that_hold_pointers_never_meet_plain_data() {
        for count in [2, 3, 64] {
            let partitions = keyed(count, 1);
            for id in 0..1000 {
                assert!(partitions.of(Site::of_type(id, false)).index() < count);
                let index = partitions.of(Site::of_type(id, true)).index();
                assert!((count..partitions.count()).contains(&index));
            }
        }
    }
}

//! Reading a running process's memory, and finding Riffle's heaps in it.

use std::cell::Cell;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use riffle_alloc::internal::{Beacon, page_size};

use super::{Mapping, Process};
use crate::symbolize::printable;

/// The sealed pages of a library are at most this long.
const SEALED: u64 = 64 << 10;
/// How much may be read beyond twice what the process has in memory.
const ALLOWANCE: u64 = 64 << 20;
/// What a read counts as, however short.
const LEAST_READ: u64 = 64;
/// Zeroes count for this many times less: records that are not yet in use take no memory.
const ZEROES_DISCOUNT: u64 = 16;

pub struct Memory {
    file: File,
    /// A damaged list may go round in circles, or claim to be endless.
    left: Cell<u64>,
}

impl Memory {
    pub fn copy(&self, at: usize, into: &mut [u8]) -> Option<()> {
        self.file.read_exact_at(into, at as u64).ok()?;
        let discount = if into.iter().all(|&byte| byte == 0) { ZEROES_DISCOUNT } else { 1 };
        let cost = LEAST_READ.max(into.len() as u64 / discount);
        self.left.get().checked_sub(cost).map(|left| self.left.set(left))
    }
}

impl Process {
    pub fn memory(&self) -> io::Result<Memory> {
        let status = fs::read(self.directory.join("status"))?;
        let kibibytes = |line: &str| {
            let figure = line.strip_prefix("VmRSS:").or(line.strip_prefix("VmSwap:"))?;
            figure.trim().strip_suffix(" kB")?.parse::<u64>().ok()
        };
        let held: u64 = String::from_utf8_lossy(&status).lines().filter_map(kibibytes).sum();
        let left = Cell::new(ALLOWANCE + 2 * (held << 10));
        Ok(Memory { file: File::open(self.directory.join("mem"))?, left })
    }

    /// One for each copy of Riffle that has started: a Rust program may have its own beside a preloaded one.
    pub fn beacons(&self, memory: &Memory) -> Vec<Beacon> {
        let mappings: Vec<_> = self.maps.lines().filter_map(Mapping::parse).collect();
        // A sealed page lies among static data, and at the end of anything read-only that it has joined.
        // Reading elsewhere would bring pages into the process.
        let is_among_data = |index: usize| {
            let own = &mappings[index].addresses;
            mappings[index.saturating_sub(1)..].iter().take(3).any(|other| {
                other.access == "rw-p"
                    && (other.addresses.end == own.start || other.addresses.start == own.end)
            })
        };
        let sealed = (0..mappings.len())
            .filter(|&index| mappings[index].access == "r--p" && is_among_data(index));
        let pages = sealed.flat_map(|index| {
            let own = &mappings[index].addresses;
            (own.start.max(own.end.saturating_sub(SEALED))..own.end).step_by(page_size())
        });
        pages
            .filter_map(|at| Beacon::read(&|at, into| memory.copy(at, into), at as usize))
            .collect()
    }
}

/// None if there is no beacon.
pub fn options_in_force(beacons: &[Beacon]) -> Option<String> {
    let mut each: Vec<_> =
        beacons.iter().map(|it| printable(&String::from_utf8_lossy(it.options()))).collect();
    each.dedup();
    (!each.is_empty()).then(|| each.join(" and "))
}

#[test]
fn zeroes_go_further_than_other_bytes_but_end_too() {
    let reads = |byte: u8| {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&[byte; 2048], 0).unwrap();
        let memory = Memory { file, left: Cell::new(4096) };
        std::iter::from_fn(|| memory.copy(0, &mut [0; 2048])).count()
    };
    assert_eq!([1, 0].map(reads), [2, 32]);
}

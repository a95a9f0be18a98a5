//! Reads the text that the library writes at exit to the file named in `RIFFLE_SNAPSHOT`.
//!
//! ```text
//! stat NAME VALUE
//! size UP_TO BLOCKS BYTES
//! span ADDRESS BUSY PAD DELAYED FREE GUARD [PARTITION]
//! frame ADDRESS PLACE
//! sample BYTES SIZE ADDRESS...
//! end
//! ```

use std::collections::HashMap;
use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};

use crate::holders::Stacks;
use crate::symbolize::{Frame, MARK, Module};

/// What a byte of the heap is used for, in the order of a `span` line.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Busy,
    Overhead,
    Quarantine,
    Free,
    Guard,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Busy, Self::Overhead, Self::Quarantine, Self::Free, Self::Guard];

    /// Its class in a map's SVG.
    pub fn name(self) -> &'static str {
        ["busy", "pad", "delayed", "free", "guard"][self as usize]
    }

    /// What people see it called.
    pub fn label(self) -> &'static str {
        ["live", "overhead", "quarantine", "free", "guard"][self as usize]
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Busy => "held by the program",
            Self::Overhead => "canaries, gaps and rounding",
            Self::Quarantine => "freed, and not yet reusable",
            Self::Free => "ready for use, or never touched",
            Self::Guard => "inaccessible pages",
        }
    }
}

/// A stretch of addresses, and how many of its bytes are of each kind.
pub struct Span {
    pub address: u64,
    pub bytes: [u64; Kind::ALL.len()],
    /// An older library gives none.
    pub partition: Option<u64>,
}

impl Span {
    pub fn length(&self) -> u64 {
        self.bytes.iter().sum()
    }

    /// Whether no block is here, live or in quarantine.
    pub fn is_vacant(&self) -> bool {
        self.bytes[Kind::Free as usize] + self.bytes[Kind::Guard as usize] == self.length()
    }
}

/// The live blocks with sizes above the previous bucket's, up to `up_to`.
pub struct Bucket {
    pub up_to: u64,
    pub blocks: u64,
    pub bytes: u64,
}

#[derive(Default)]
pub struct Snapshot {
    pub live_bytes: u64,
    pub live_blocks: u64,
    pub peak_bytes: u64,
    pub mapped_bytes: u64,
    pub resident_bytes: u64,
    pub scans: u64,
    pub scan_microseconds: u64,
    pub pinned_bytes: u64,
    /// By ascending size, none empty.
    pub buckets: Vec<Bucket>,
    /// By ascending address, none empty.
    pub spans: Vec<Span>,
    /// The option `track`, or 0.
    pub track: u64,
    pub stacks: Stacks,
    /// By address, the file of a frame and its offset there.
    pub frames: HashMap<u64, (Module, u64)>,
}

impl Snapshot {
    pub fn read(text: impl BufRead) -> Result<Self> {
        let mut snapshot = Self::default();
        for line in text.lines() {
            let line = line?;
            if line == "end" {
                snapshot.buckets.retain(|bucket| bucket.blocks > 0);
                snapshot.buckets.sort_by_key(|bucket| bucket.up_to);
                snapshot.spans.retain(|span| span.length() > 0);
                snapshot.spans.sort_by_key(|span| span.address);
                return Ok(snapshot);
            }
            snapshot.add(&line).with_context(|| format!("line {line:?}"))?;
        }
        bail!("it is cut short")
    }

    fn add(&mut self, line: &str) -> Result<()> {
        match line.split_once(' ').context("no fields")? {
            ("stat", fields) => {
                let (name, value) = fields.split_once(' ').context("no value")?;
                let stat = match name {
                    "live_bytes" => &mut self.live_bytes,
                    "live_blocks" => &mut self.live_blocks,
                    "peak_bytes" => &mut self.peak_bytes,
                    "mapped_bytes" => &mut self.mapped_bytes,
                    "resident_bytes" => &mut self.resident_bytes,
                    "scans" => &mut self.scans,
                    "scan_microseconds" => &mut self.scan_microseconds,
                    "pinned_bytes" => &mut self.pinned_bytes,
                    "track" => &mut self.track,
                    _ => bail!("unknown figure"),
                };
                *stat = value.parse()?;
            }
            ("size", fields) => {
                let [up_to, blocks, bytes] = numbers(fields)?;
                self.buckets.push(Bucket { up_to, blocks, bytes });
            }
            ("span", fields) => {
                let ([address, bytes @ ..], partition) = match numbers::<7>(fields) {
                    Ok([rest @ .., partition]) => (rest, Some(partition)),
                    Err(_) => (numbers::<6>(fields)?, None),
                };
                let end = bytes.into_iter().try_fold(address, u64::checked_add);
                ensure!(end.is_some(), "beyond the address space");
                self.spans.push(Span { address, bytes, partition });
            }
            ("frame", fields) => {
                let (address, place) = fields.split_once(' ').context("no place")?;
                if let Some(Frame { module, offset, .. }) =
                    Frame::parse(&format!("{MARK}0 {place}"))
                {
                    self.frames.insert(address.parse()?, (module, offset));
                }
            }
            ("sample", fields) => {
                let numbers: Vec<u64> =
                    fields.split(' ').map(str::parse).collect::<Result<_, _>>()?;
                let (&[bytes, size], frames) = numbers.split_first_chunk().context("no size")?;
                self.stacks.add(frames.to_vec(), bytes, size);
            }
            _ => bail!("unknown record"),
        }
        Ok(())
    }

    pub fn total(&self, kind: Kind) -> u64 {
        self.spans.iter().map(|span| span.bytes[kind as usize]).sum()
    }
}

fn numbers<const N: usize>(fields: &str) -> Result<[u64; N]> {
    let numbers: Vec<u64> = fields.split(' ').map(str::parse).collect::<Result<_, _>>()?;
    numbers.try_into().ok().context("wrong number of fields")
}

#[test]
fn a_span_may_name_its_partition() {
    let text = "span 16 1 2 3 4 5\nspan 64 1 2 3 4 5 9\nend\n";
    let spans = Snapshot::read(text.as_bytes()).unwrap().spans;
    assert!(spans.iter().map(|it| (it.length(), it.partition)).eq([(15, None), (15, Some(9))]));
}

#[test]
fn damaged_snapshots_are_refused() {
    for text in [
        "stat live_bytes 1\n",
        "span 1 2 3\nend\n",
        "size 16 x 1\nend\n",
        "span 18446744073709551615 1 0 0 0 0\nend\n",
    ] {
        assert!(Snapshot::read(text.as_bytes()).is_err(), "{text}");
    }
}
